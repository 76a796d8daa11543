import { estimateReceivedSize, MAX_HELD_BYTES } from '../support/estimateSize.js';
import { KeyedQueue, type QueueEntry } from '../support/KeyedQueue.js';
import { LinkedList, type ListNode } from '../support/LinkedList.js';

export const MAX_HELD_MESSAGES = 65_536;

/** One subscription's entry in a {@link TopicRouter}. */
export interface Route<In> {
  readonly deliver: (message: In) => void;
  key: unknown;
  /** Set until the join ends. The node's value is the index of the last held message at the start of the join. */
  joinStart: ListNode<number> | undefined;
  /** Whether a message that may have been for this route was dropped because too much was held. */
  missedMessages: boolean;
  /** A leaving route gets no messages. It only marks messages with its key as ambiguous. */
  leaving: boolean;
}

export interface HeldMessage<In> {
  readonly message: In;
  readonly size: number;
  /**
   * The message arrived while a topic with its key was leaving. The server may have reused that key, so the message
   * could belong to either the old topic or the one that is joining.
   */
  readonly ambiguous: boolean;
}

/**
 * Routes messages by key, for topics that use `join`.
 *
 * A server may send a topic's first messages before the reply that tells us the topic's key. So while any topic is
 * joining, the router holds every message that could turn out to be for that topic. When the join ends, the topic gets
 * the held messages with its key, and then the live ones.
 */
export class TopicRouter<In> {
  readonly #routesByKey = new Map<unknown, Set<Route<In>>>();
  /** The joins in progress, oldest first. */
  readonly #joins = new LinkedList<number>();
  readonly #held = new KeyedQueue<HeldMessage<In>>();
  #heldBytes = 0;
  /** The index of the last message that was dropped because too much was held. */
  #lastDroppedIndex = 0;

  /** Adds a route that is joining. Messages are held for it until `open()`. */
  add(deliver: (message: In) => void): Route<In> {
    const joinStart = this.#joins.add(this.#held.lastIndex);
    return { deliver, key: undefined, joinStart, missedMessages: false, leaving: false };
  }

  setKey(route: Route<In>, key: unknown): void {
    if (route.key === key) return;
    const previous = this.#routesByKey.get(route.key);
    if (previous?.delete(route) && !previous.size) this.#routesByKey.delete(route.key);
    route.key = key;
    route.missedMessages = this.#droppedDuringJoin(route);
    if (key !== undefined) this.#routesByKey.set(key, (this.#routesByKey.get(key) ?? new Set()).add(route));
  }

  /** The messages that are held for a joining route, including any that arrive during the iteration. */
  *heldFor(route: Route<In>): Iterable<HeldMessage<In>> {
    for (let entry = this.#held.firstWithKey(route.key); entry && route.joinStart; entry = entry.inKey.next?.value) {
      if (entry.inAll.index > route.joinStart.value) yield entry.value;
    }
  }

  /** Delivers the route's held messages. From then on it gets each message as it arrives. */
  open(route: Route<In>): void {
    for (const { message } of this.heldFor(route)) route.deliver(message);
    this.#stopHolding(route);
  }

  markLeaving(route: Route<In>): void {
    route.leaving = true;
    this.#stopHolding(route);
  }

  remove(route: Route<In>): void {
    this.setKey(route, undefined);
    this.#stopHolding(route);
  }

  route(key: unknown, message: In): void {
    const routes = [...(this.#routesByKey.get(key) ?? [])];
    const openRoutes = routes.filter(({ joinStart, leaving }) => !joinStart && !leaving);
    const hasOnlyOpenRoutes = routes.length > 0 && openRoutes.length === routes.length;
    if (this.#joins.size && !hasOnlyOpenRoutes) {
      const ambiguous = routes.some(({ leaving }) => leaving);
      this.#hold(key, { message, size: estimateReceivedSize(message), ambiguous });
    }
    // An earlier route's subscriber may have removed a later route.
    for (const route of openRoutes) if (route.key === key) route.deliver(message);
  }

  #hold(key: unknown, held: HeldMessage<In>): void {
    this.#held.add(key, held);
    this.#heldBytes += held.size;
    while (this.#held.first && (this.#held.size > MAX_HELD_MESSAGES || this.#heldBytes > MAX_HELD_BYTES)) {
      const oldest = this.#held.first;
      this.#lastDroppedIndex = oldest.inAll.index;
      for (const route of this.#routesByKey.get(oldest.key) ?? []) {
        route.missedMessages ||= this.#droppedDuringJoin(route);
      }
      this.#drop(oldest);
    }
  }

  #droppedDuringJoin({ joinStart }: Route<In>): boolean {
    return !!joinStart && this.#lastDroppedIndex > joinStart.value;
  }

  /** Also drops the messages that arrived before the oldest remaining join began, since no topic can need them. */
  #stopHolding(route: Route<In>): void {
    if (route.joinStart) this.#joins.remove(route.joinStart);
    route.joinStart = undefined;
    const lastUnneededIndex = this.#joins.first?.value ?? Infinity;
    while (this.#held.first && this.#held.first.inAll.index <= lastUnneededIndex) this.#drop(this.#held.first);
  }

  #drop(entry: QueueEntry<HeldMessage<In>>): void {
    this.#held.remove(entry);
    this.#heldBytes -= entry.value.size;
  }
}
