import { SendHandle, type Socket, TRY_AGAIN_LATER } from '../connector/index.js';
import { noop } from '../support/promises.js';
import type { PeerCore } from './PeerCore.js';
import type { RpcMessage } from './wire.js';

/** Sends the response to an incoming message, or records that it has none. It is called once for each message. */
export type Respond = (response: RpcMessage | undefined, peer: PeerCore) => void;

export interface Responder {
  readonly respond: Respond;
  /** Returns a function that collects the responses to a batch of `size` messages, and sends them together. */
  respondToBatch(size: number, peer: PeerCore): Respond;
}

export const SILENT_RESPONDER: Responder = { respond: noop, respondToBatch: () => noop };

/** When a response cannot be sent at all, closing the socket is the only way to tell its caller. */
export function closeForLostResponse(socket: Socket, peer: PeerCore): void {
  peer.closeSocket(socket, TRY_AGAIN_LATER, 'An answer could not be sent');
}

/** The responder of a channel that has only clients. Its only responses are small errors, so it needs no accounting. */
export function directResponder(socket: Socket | undefined): Responder {
  const send = (response: RpcMessage | RpcMessage[] | undefined, peer: PeerCore): void => {
    if (!response || !socket?.open) return;
    peer.send(response, new SendHandle(socket, 'reply'))?.catch((error: unknown) => {
      if (!socket.open) return;
      peer.report(error);
      closeForLostResponse(socket, peer);
    });
  };
  return {
    respond: send,
    respondToBatch(size, peer) {
      const responses: RpcMessage[] = [];
      return (response) => {
        if (response) responses.push(response);
        if (--size === 0 && responses.length) send(responses, peer);
      };
    },
  };
}
