import { POLICY_VIOLATION, type Socket } from '../connector/index.js';
import { KeyedQueue, type QueueEntry } from '../support/KeyedQueue.js';
import { noop } from '../support/promises.js';
import { normalizeId, type RequestId } from './ids.js';

const MAX_ABANDONED = 250_000;

/** A request's position in a {@link ReplyOrder}. Its `request` is cleared when the request is abandoned. */
export type ReplySlot<Request> = QueueEntry<{ request: Request | undefined }>;

/**
 * The replies that the server still owes on one socket, in the order in which the requests were sent. Some protocols
 * reuse ids or have none, so only this order can match a reply with its request. An abandoned request keeps its slot.
 * Otherwise its reply would be given to the next request.
 */
export class ReplyOrder<Request> {
  readonly socket: Socket;
  readonly #slots = new KeyedQueue<{ request: Request | undefined }>();
  #abandonedCount = 0;

  constructor(socket: Socket) {
    this.socket = socket;
  }

  get size(): number {
    return this.#slots.size;
  }

  add(id: RequestId, request: Request): ReplySlot<Request> {
    return this.#slots.add(normalizeId(id), { request });
  }

  /** Removes the oldest slot with this id, or the oldest of all if `id` is `true`, and returns its request. */
  take(id: unknown): Request | undefined {
    const slot = id === true ? this.#slots.first : this.#slots.firstWithKey(normalizeId(id));
    if (!slot) return undefined;
    this.remove(slot);
    return slot.value.request;
  }

  abandon(slot: ReplySlot<Request>): void {
    if (slot.inAll.removed) return;
    slot.value.request = undefined;
    if (++this.#abandonedCount <= MAX_ABANDONED) return;
    // Dropping a slot could give its reply to another request, so the only safe way to free them is a new socket.
    this.socket.close(POLICY_VIOLATION, `over ${MAX_ABANDONED} abandoned requests are unanswered`).catch(noop);
  }

  remove(slot: ReplySlot<Request>): void {
    if (!slot.inAll.removed && !slot.value.request) this.#abandonedCount--;
    this.#slots.remove(slot);
  }
}
