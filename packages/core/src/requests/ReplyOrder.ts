import { POLICY_VIOLATION, type Socket } from '../connector/index.js';
import { KeyedQueue, type QueueEntry } from '../support/KeyedQueue.js';
import { noop } from '../support/promises.js';
import { normalizeId, type RequestId } from './ids.js';

const MOST_ABANDONED = 250_000;

/** A request that has been sent, and whose reply is still to come. */
export interface Sent<R> {
  /** Gone once it is abandoned. */
  request: R | undefined;
}

/** The replies that one socket's server owes. An abandoned request keeps its place, or its reply would go to the next. */
export class ReplyOrder<R> {
  readonly socket: Socket;
  readonly #owed = new KeyedQueue<Sent<R>>();
  #abandoned = 0;

  constructor(socket: Socket) {
    this.socket = socket;
  }

  get size(): number {
    return this.#owed.size;
  }

  add(id: RequestId, request: R): QueueEntry<Sent<R>> {
    return this.#owed.add(normalizeId(id), { request });
  }

  /** Gives the request that a reply is for, unless there is none or it was abandoned. */
  take(id: unknown): R | undefined {
    const place = id === true ? this.#owed.first : this.#owed.firstOf(normalizeId(id));
    if (!place) return undefined;
    this.remove(place);
    return place.value.request;
  }

  abandon(place: QueueEntry<Sent<R>>): void {
    if (place.removed) return;
    place.value.request = undefined;
    if (++this.#abandoned <= MOST_ABANDONED) return;
    // To forget one could give its reply to another request.
    this.socket.close(POLICY_VIOLATION, `over ${MOST_ABANDONED} abandoned requests are unanswered`).catch(noop);
  }

  remove(place: QueueEntry<Sent<R>>): void {
    if (!place.removed && !place.value.request) this.#abandoned--;
    this.#owed.remove(place);
  }
}
