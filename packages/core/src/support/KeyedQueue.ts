import { LinkedList, type ListNode } from './LinkedList.js';

/** An item of a {@link KeyedQueue}. It is in two lists: that of all items, and that of the items with its key. */
export class QueueEntry<T> {
  readonly key: unknown;
  readonly value: T;
  readonly inAll: ListNode<QueueEntry<T>>;
  readonly inKey: ListNode<QueueEntry<T>>;

  constructor(key: unknown, value: T, all: LinkedList<QueueEntry<T>>, sameKey: LinkedList<QueueEntry<T>>) {
    this.key = key;
    this.value = value;
    this.inAll = all.add(this);
    this.inKey = sameKey.add(this);
  }
}

/** A queue that can also find the oldest item with a given key. Every operation takes constant time. */
export class KeyedQueue<T> {
  readonly #all = new LinkedList<QueueEntry<T>>();
  readonly #byKey = new Map<unknown, LinkedList<QueueEntry<T>>>();

  get size(): number {
    return this.#all.size;
  }

  /** How many items have ever been added, which is also the `inAll.index` of the newest. */
  get lastIndex(): number {
    return this.#all.lastIndex;
  }

  get first(): QueueEntry<T> | undefined {
    return this.#all.first?.value;
  }

  firstWithKey(key: unknown): QueueEntry<T> | undefined {
    return this.#byKey.get(key)?.first?.value;
  }

  add(key: unknown, value: T): QueueEntry<T> {
    const sameKey = this.#byKey.get(key) ?? new LinkedList();
    this.#byKey.set(key, sameKey);
    return new QueueEntry(key, value, this.#all, sameKey);
  }

  remove({ key, inAll, inKey }: QueueEntry<T>): void {
    if (inAll.removed) return;
    const sameKey = this.#byKey.get(key);
    this.#all.remove(inAll);
    sameKey?.remove(inKey);
    if (!sameKey?.size) this.#byKey.delete(key);
  }
}
