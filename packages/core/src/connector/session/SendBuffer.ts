import { Chain, type ChainLink } from '../../support/Chain.js';
import { onAbort } from '../../support/onAbort.js';
import { quiet, type Settler } from '../../support/promises.js';
import { byteLength } from '../definitions/frames.js';
import { SocketError } from '../definitions/SocketError.js';
import type { WebSocketMessage } from '../definitions/types.js';
import { type SendOptions, TICKET, type Ticket } from '../link/Ticket.js';

/** Each waiting message costs memory beyond its bytes, so a flood of tiny ones needs a bound of its own. */
const MOST_MESSAGES = 1_000_000;
const CROWDED_MESSAGES = 16_384;

interface Waiting extends Settler<void> {
  readonly frame: WebSocketMessage;
  readonly bytes: number;
  readonly ticket: Ticket | undefined;
  readonly unwatch: () => void;
  readonly onSettled: () => void;
}

/** Where a buffer's frames go. */
export interface FrameSink {
  readonly writable: boolean;
  /** Returns the failure, if the frame was not taken. */
  write(frame: WebSocketMessage, ticket: Ticket | undefined): SocketError | undefined;
}

/** The messages that wait, offline or behind a slow reader, in call order. */
export class SendBuffer {
  readonly #queue = new Chain<Waiting>();
  readonly #limit: number;
  #bytes = 0;

  constructor(limit: number) {
    this.#limit = limit;
  }

  get size(): number {
    return this.#queue.size;
  }

  /** Whether so much waits that no more work should be taken on. */
  get crowded(): boolean {
    return this.size >= CROWDED_MESSAGES || this.#bytes * 2 >= this.#limit;
  }

  /** Throws `BUFFER_FULL` at the bound. `onSettled` runs as the message leaves, whichever way it does. */
  add(frame: WebSocketMessage, options: SendOptions | undefined, onSettled: () => void): Promise<void> {
    const { signal, [TICKET]: ticket } = options ?? {};
    const bytes = byteLength(frame) || 1;
    const tooMany = this.size >= MOST_MESSAGES;
    if (tooMany || this.#bytes + bytes > this.#limit) {
      const bound = tooMany ? `${MOST_MESSAGES} messages` : `sendBufferBytes is ${this.#limit}`;
      throw new SocketError('BUFFER_FULL', `The send buffer is full (${bound})`);
    }
    this.#bytes += bytes;
    return quiet(
      new Promise((resolve, reject) => {
        const unwatch = onAbort(signal, () => this.#reject(link, signal?.reason));
        const link = this.#queue.add({ frame, bytes, ticket, resolve, reject, unwatch, onSettled });
        if (ticket) ticket.onWithdraw = (reason): void => this.#reject(link, reason);
      }),
    );
  }

  flush(sink: FrameSink): void {
    for (let link; sink.writable && (link = this.#queue.first);) {
      const waiting = this.#take(link);
      const failure = sink.write(waiting.frame, waiting.ticket);
      if (failure) waiting.reject(failure);
      else waiting.resolve();
      waiting.onSettled();
    }
  }

  rejectAll(error: SocketError): void {
    for (let link; (link = this.#queue.first);) this.#reject(link, error);
  }

  /** Rejects what was tied to a socket that has gone. */
  rejectExpired(): void {
    for (let link = this.#queue.first, next; link; link = next) {
      next = link.next;
      const expired = link.value.ticket?.expired;
      if (expired) this.#reject(link, expired);
    }
  }

  #reject(link: ChainLink<Waiting>, error: unknown): void {
    if (link.removed) return;
    const waiting = this.#take(link);
    waiting.reject(error);
    waiting.onSettled();
  }

  #take(link: ChainLink<Waiting>): Waiting {
    this.#queue.remove(link);
    this.#bytes -= link.value.bytes;
    link.value.unwatch();
    return link.value;
  }
}
