import { Chain, type ChainLink } from './Chain.js';

/** Where an item stands in {@link Queues}: among all the items, and among those with its key. */
export class Place<T> {
  readonly key: unknown;
  readonly value: T;
  readonly inAll: ChainLink<Place<T>>;
  readonly inKey: ChainLink<Place<T>>;

  constructor(key: unknown, value: T, all: Chain<Place<T>>, sameKey: Chain<Place<T>>) {
    this.key = key;
    this.value = value;
    this.inAll = all.add(this);
    this.inKey = sameKey.add(this);
  }

  get removed(): boolean {
    return this.inAll.removed;
  }
}

/** A queue whose items can also be reached in order by key. Every step takes constant time. */
export class Queues<T> {
  readonly #all = new Chain<Place<T>>();
  readonly #byKey = new Map<unknown, Chain<Place<T>>>();

  get size(): number {
    return this.#all.size;
  }

  /** The serial of the newest item. */
  get added(): number {
    return this.#all.added;
  }

  get first(): Place<T> | undefined {
    return this.#all.first?.value;
  }

  firstOf(key: unknown): Place<T> | undefined {
    return this.#byKey.get(key)?.first?.value;
  }

  add(key: unknown, value: T): Place<T> {
    const sameKey = this.#byKey.get(key) ?? new Chain();
    this.#byKey.set(key, sameKey);
    return new Place(key, value, this.#all, sameKey);
  }

  remove({ key, inAll, inKey }: Place<T>): void {
    if (inAll.removed) return;
    const sameKey = this.#byKey.get(key);
    this.#all.remove(inAll);
    sameKey?.remove(inKey);
    if (!sameKey?.size) this.#byKey.delete(key);
  }
}
