import { abortReasonOf } from '../../support/abort.js';
import { LinkedList, type ListNode } from '../../support/LinkedList.js';
import { onAbort } from '../../support/onAbort.js';
import { type Deferred, markHandled, RESOLVED } from '../../support/promises.js';
import { byteLength } from '../definitions/frames.js';
import { SocketError } from '../definitions/SocketError.js';
import type { WebSocketMessage } from '../definitions/types.js';
import type { SendHandle } from '../link/SendHandle.js';

/** Each waiting message costs memory beyond its bytes, so a flood of tiny ones needs a bound of its own. */
const MOST_MESSAGES = 1_000_000;
const CROWDED_ANSWERS = 16_384;

/** A message that cannot be written yet. */
export interface Outgoing {
  readonly frame: WebSocketMessage;
  readonly ticket: SendHandle | undefined;
  readonly signal: AbortSignal | undefined;
  /** Whether it answers something that the far end sent. */
  readonly isAnswer: boolean;
  /** Runs as the message leaves, whichever way it does. */
  readonly onSettled: () => void;
}

interface Waiting extends Deferred<void>, Omit<Outgoing, 'signal'> {
  readonly bytes: number;
  readonly unwatch: () => void;
}

/** Where a buffer's frames go. */
export interface FrameSink {
  readonly writable: boolean;
  write(frame: WebSocketMessage, ticket: SendHandle | undefined): Promise<void>;
}

/** The messages that wait, offline or behind a slow reader, in call order. */
export class SendBuffer {
  readonly #queue = new LinkedList<Waiting>();
  readonly #limit: number;
  #bytes = 0;
  #answers = 0;
  #answerBytes = 0;

  constructor(limit: number) {
    this.#limit = limit;
  }

  get size(): number {
    return this.#queue.size;
  }

  /** Whether so many answers wait that no more requests should be read. */
  get crowded(): boolean {
    return this.#answers >= CROWDED_ANSWERS || this.#answerBytes * 2 >= this.#limit;
  }

  /** Throws `BUFFER_FULL` at the bound. */
  add({ frame, ticket, signal, isAnswer, onSettled }: Outgoing): Promise<void> {
    const bytes = byteLength(frame) || 1;
    const tooMany = this.size >= MOST_MESSAGES;
    if (tooMany || this.#bytes + bytes > this.#limit) {
      const bound = tooMany ? `${MOST_MESSAGES} messages` : `sendBufferBytes is ${this.#limit}`;
      throw new SocketError('BUFFER_FULL', `The send buffer is full (${bound})`);
    }
    this.#count(1, bytes, isAnswer);
    return markHandled(
      new Promise((resolve, reject) => {
        const unwatch = onAbort(signal, () => this.#reject(link, abortReasonOf(signal)));
        const link = this.#queue.add({ frame, bytes, ticket, isAnswer, resolve, reject, unwatch, onSettled });
        if (ticket) ticket.onWithdraw = (reason): void => this.#reject(link, reason);
      }),
    );
  }

  flush(sink: FrameSink): void {
    for (let link; sink.writable && (link = this.#queue.first);) {
      const waiting = this.#take(link);
      const writing = sink.write(waiting.frame, waiting.ticket);
      if (writing === RESOLVED) waiting.resolve();
      else writing.then(waiting.resolve, waiting.reject);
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

  #reject(link: ListNode<Waiting>, error: unknown): void {
    if (link.removed) return;
    const waiting = this.#take(link);
    waiting.reject(error);
    waiting.onSettled();
  }

  #count(sign: 1 | -1, bytes: number, isAnswer: boolean): void {
    this.#bytes += sign * bytes;
    if (!isAnswer) return;
    this.#answers += sign;
    this.#answerBytes += sign * bytes;
  }

  #take(link: ListNode<Waiting>): Waiting {
    this.#queue.remove(link);
    this.#count(-1, link.value.bytes, link.value.isAnswer);
    link.value.unwatch();
    return link.value;
  }
}
