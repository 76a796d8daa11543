import { isSocketError, SendHandle, type Socket, TRY_AGAIN_LATER } from '../../connector/index.js';
import { messageOf } from '../../support/checks.js';
import { estimateSize, MAX_HELD_BYTES } from '../../support/estimateSize.js';
import { RESOLVED } from '../../support/promises.js';
import { INTERNAL_ERROR } from '../errorCodes.js';
import type { PeerCore } from '../PeerCore.js';
import { errorResponse, messageIdOf, type RpcMessage } from '../wire.js';
import type { Respond } from './IncomingCall.js';
import type { Quota } from './Quota.js';

/** Encoding a batch takes its weight again, twice over. */
const LARGEST_PART = MAX_HELD_BYTES / 4;

/** Sends one socket's responses. While that socket lives, none is dropped: the caller is told why, or it is closed. */
export class ResponseWriter {
  readonly #socket: Socket | undefined;
  readonly #workload: Quota;
  readonly #ticket: SendHandle;

  constructor(socket: Socket | undefined, workload: Quota) {
    this.#socket = socket;
    this.#workload = workload;
    this.#ticket = new SendHandle(socket, 'answer');
  }

  readonly respond: Respond = (response, peer) => {
    if (response) this.#send(response, peer, true);
  };

  /** Collects the responses to a batch, and sends them together, or in parts if they would hold too much. */
  respondToBatch(size: number, peer: PeerCore): Respond {
    const workload = this.#workload;
    const responses: RpcMessage[] = [];
    let held = 0;
    return (response) => {
      if (response) {
        const weight = estimateSize(response);
        responses.push(response);
        held += weight;
        workload.weight += weight;
      }
      size--;
      if (!responses.length || (size && held < LARGEST_PART && !workload.full)) return;
      workload.weight -= held;
      held = 0;
      this.#send(responses.splice(0), peer, true);
    };
  }

  #send(response: RpcMessage | RpcMessage[], peer: PeerCore, mayExplain: boolean): void {
    const socket = this.#socket;
    if (!socket?.open) return;
    const sending = peer.send(response, this.#ticket);
    if (sending === RESOLVED) return;
    const finished = this.#workload.begin(estimateSize(response));
    sending.then(finished, (error: unknown) => {
      if (socket.open) this.#recover(socket, response, peer, error, mayExplain);
      finished();
    });
  }

  #recover(
    socket: Socket,
    response: RpcMessage | RpcMessage[],
    peer: PeerCore,
    error: unknown,
    mayExplain: boolean,
  ): void {
    if (Array.isArray(response)) return response.forEach((part) => this.#send(part, peer, true));
    if (mayExplain) peer.report(error);
    // An explanation is final, and an enqueued call that met a full buffer would do better on another socket.
    const passing = isSocketError(error) && error.code === 'BUFFER_FULL' && messageIdOf(response.id) !== undefined;
    if (mayExplain && !passing) {
      const why = `The response could not be sent: ${messageOf(error)}`;
      return this.#send(errorResponse(response.id ?? null, INTERNAL_ERROR, why), peer, false);
    }
    peer.close(socket, TRY_AGAIN_LATER, 'An answer could not be sent');
  }
}
