import { estimateReceivedSize, MAX_HELD_BYTES } from '../support/estimateSize.js';
import { KeyedQueue, type QueueEntry } from '../support/KeyedQueue.js';
import { LinkedList, type ListNode } from '../support/LinkedList.js';

export const MOST_HELD = 65_536;

/** One topic's claim to the messages with a key. */
export class Route<In> {
  readonly deliver: (message: In) => void;
  key: unknown;
  /** Until its join ends: its place among those that are joining, and how many messages had been held when it began. */
  joining: ListNode<number> | undefined;
  /** A message that may have been its own was pushed out by the bound. */
  missed = false;
  /** It only marks the messages with its key, which the server may be about to give to another topic. */
  leaving = false;

  constructor(deliver: (message: In) => void, joining: ListNode<number>) {
    this.deliver = deliver;
    this.joining = joining;
  }
}

export interface Held<In> {
  readonly message: In;
  readonly weight: number;
  /** It came while a topic with its key was leaving, so nobody can say whose it is. */
  readonly disputed: boolean;
}

/** Routes messages by key. While any topic is joining, it holds those that may turn out to be that topic's. */
export class TopicRouter<In> {
  readonly #byKey = new Map<unknown, Set<Route<In>>>();
  readonly #joining = new LinkedList<number>();
  readonly #held = new KeyedQueue<Held<In>>();
  #weight = 0;
  /** The serial of the last message that the bound pushed out. */
  #lost = 0;

  /** Holds messages for the new route until `open()`. */
  add(deliver: (message: In) => void): Route<In> {
    return new Route(deliver, this.#joining.add(this.#held.lastIndex));
  }

  point(route: Route<In>, key: unknown): void {
    if (route.key === key) return;
    const old = this.#byKey.get(route.key);
    if (old?.delete(route) && !old.size) this.#byKey.delete(route.key);
    route.key = key;
    route.missed = this.#lost > (route.joining?.value ?? Infinity);
    if (key !== undefined) this.#byKey.set(key, (this.#byKey.get(key) ?? new Set()).add(route));
  }

  /** What is held for it, also what comes meanwhile. */
  *heldFor(route: Route<In>): Iterable<Held<In>> {
    for (let place = this.#held.firstOf(route.key); place && route.joining; place = place.inKey.next?.value) {
      if (place.inAll.index > route.joining.value) yield place.value;
    }
  }

  /** Delivers what was held for it, and from then on each message as it comes. */
  open(route: Route<In>): void {
    for (const { message } of this.heldFor(route)) route.deliver(message);
    this.#stopHolding(route);
  }

  close(route: Route<In>): void {
    route.leaving = true;
    this.#stopHolding(route);
  }

  remove(route: Route<In>): void {
    this.point(route, undefined);
    this.#stopHolding(route);
  }

  route(key: unknown, message: In): void {
    const routes = [...(this.#byKey.get(key) ?? [])];
    const open = routes.filter(({ joining, leaving }) => !joining && !leaving);
    if (this.#joining.size && (!open.length || open.length < routes.length)) {
      this.#hold(
        key,
        message,
        routes.some(({ leaving }) => leaving),
      );
    }
    for (const route of open) if (route.key === key) route.deliver(message);
  }

  #hold(key: unknown, message: In, disputed: boolean): void {
    const weight = estimateReceivedSize(message);
    this.#held.add(key, { message, weight, disputed });
    this.#weight += weight;
    for (let oldest; (this.#held.size > MOST_HELD || this.#weight > MAX_HELD_BYTES) && (oldest = this.#held.first);) {
      this.#lost = oldest.inAll.index;
      for (const route of this.#byKey.get(oldest.key) ?? [])
        route.missed ||= this.#lost > (route.joining?.value ?? Infinity);
      this.#forget(oldest);
    }
  }

  /** What came before the oldest join began is of no use to any. */
  #stopHolding(route: Route<In>): void {
    if (route.joining) this.#joining.remove(route.joining);
    route.joining = undefined;
    const since = this.#joining.first?.value ?? Infinity;
    for (let oldest; (oldest = this.#held.first) && oldest.inAll.index <= since;) this.#forget(oldest);
  }

  #forget(place: QueueEntry<Held<In>>): void {
    this.#held.remove(place);
    this.#weight -= place.value.weight;
  }
}
