import { isSocketError, SendHandle, type Socket } from '../../connector/index.js';
import { messageOf } from '../../support/checks.js';
import { estimateSize, MAX_HELD_BYTES } from '../../support/estimateSize.js';
import { INTERNAL_ERROR } from '../errorCodes.js';
import type { PeerCore } from '../PeerCore.js';
import { closeForLostResponse, type Respond, type Responder } from '../responders.js';
import type { RpcMessage } from '../wire.js';
import * as wire from '../wire.js';
import type { Quota } from './Quota.js';

/** A batch's responses are sent in parts of at most this size, because encoding a part needs twice its size again. */
const MAX_BATCH_PART_BYTES = MAX_HELD_BYTES / 4;

/**
 * Sends one socket's responses. A response is never dropped silently: if it cannot be sent, the caller gets an error
 * response instead, and if that fails too, the socket is closed.
 */
export class ResponseWriter implements Responder {
  readonly #socket: Socket | undefined;
  readonly #quota: Quota;
  readonly #handle: SendHandle;

  constructor(socket: Socket | undefined, quota: Quota) {
    this.#socket = socket;
    this.#quota = quota;
    this.#handle = new SendHandle(socket, 'reply');
  }

  readonly respond: Respond = (response, peer) => {
    if (response) this.#send(response, peer);
  };

  respondToBatch(size: number, peer: PeerCore): Respond {
    const quota = this.#quota;
    const responses: RpcMessage[] = [];
    let remaining = size;
    let heldBytes = 0;
    return (response) => {
      if (response) {
        const bytes = estimateSize(response);
        responses.push(response);
        heldBytes += bytes;
        quota.bytes += bytes;
      }
      remaining--;
      const canWaitForMore = remaining > 0 && heldBytes < MAX_BATCH_PART_BYTES && !quota.isFull;
      if (!responses.length || canWaitForMore) return;
      quota.bytes -= heldBytes;
      heldBytes = 0;
      this.#send(responses.splice(0), peer);
    };
  }

  /** `isFallback` marks the error response that replaces a response that could not be sent. */
  #send(response: RpcMessage | RpcMessage[], peer: PeerCore, isFallback = false): void {
    const socket = this.#socket;
    if (!socket?.open) return;
    const pending = peer.send(response, this.#handle);
    if (!pending) return;
    const finish = this.#quota.beginTask(estimateSize(response));
    pending.then(finish, (error: unknown) => {
      if (socket.open && isFallback) closeForLostResponse(socket, peer);
      else if (socket.open) this.#recover(socket, response, peer, error);
      finish();
    });
  }

  #recover(socket: Socket, response: RpcMessage | RpcMessage[], peer: PeerCore, error: unknown): void {
    // Send a batch's responses separately, so that only the one at fault fails.
    if (Array.isArray(response)) return response.forEach((part) => this.#send(part, peer));
    peer.report(error);
    // An error response is final. An enqueued call that only met a full buffer should be retried on a new socket
    // instead.
    const isBufferFull = isSocketError(error) && error.code === 'BUFFER_FULL';
    if (isBufferFull && wire.messageIdOf(response.id) !== undefined) return closeForLostResponse(socket, peer);
    const message = `The response could not be sent: ${messageOf(error)}`;
    this.#send(wire.errorResponse(response.id ?? null, INTERNAL_ERROR, message), peer, true);
  }
}
