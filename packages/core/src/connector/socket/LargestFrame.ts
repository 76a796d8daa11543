import { byteLength } from '../definitions/frames.js';
import type { WebSocketMessage } from '../definitions/types.js';
import type { SendHandle } from '../link/SendHandle.js';

/** Knows the largest frame written on the current socket: the one to blame if the far end closes with 1009. */
export class LargestFrame {
  ticket: SendHandle | undefined;
  #bytes = 0;
  /** Counting bytes takes time. Until the first enqueued call, a text counts as the most that it could be. */
  #exact = false;

  note(frame: WebSocketMessage, ticket: SendHandle | undefined): void {
    if (ticket?.kind === 'enqueued') this.#exact = true;
    const most = typeof frame === 'string' ? frame.length * 3 : frame.length;
    if (most <= this.#bytes) return;
    const bytes = this.#exact ? byteLength(frame) : most;
    if (bytes <= this.#bytes) return;
    this.#bytes = bytes;
    this.ticket = ticket;
  }

  startAfresh(): void {
    this.#bytes = 0;
    this.ticket = undefined;
  }
}
