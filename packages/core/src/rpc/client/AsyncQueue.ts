import type { Deferred } from '../../support/promises.js';
import { Queue } from '../../support/Queue.js';

/** Buffers pushed values for an async iterator. Unlike a generator, it can be closed while a `next()` is pending. */
export class AsyncQueue<T> {
  #items = new Queue<IteratorYieldResult<T>>();
  readonly #waitingReads = new Queue<Deferred<IteratorResult<T, undefined>>>();
  readonly #onItemTaken: () => void;
  #end: { error: unknown } | 'done' | undefined;

  constructor(onItemTaken: () => void) {
    this.#onItemTaken = onItemTaken;
  }

  push(value: T): void {
    if (this.#end) return;
    this.#items.push({ done: false, value });
    this.#settleReads();
  }

  /** The reader gets the remaining items first, and then this ending. */
  end(end: { error: unknown } | 'done'): void {
    this.#end ??= end;
    this.#settleReads();
  }

  /** If there are unread items, drops them and makes the next read throw `error`. */
  replaceUnreadWith(error: unknown): void {
    if (!this.#items.size) return;
    this.#items = new Queue();
    this.#end = { error };
  }

  /** Drops the unread items. The next call of `next()` finishes all pending reads. */
  close(): void {
    this.#items = new Queue();
    this.#end = 'done';
  }

  next(): Promise<IteratorResult<T, undefined>> {
    return new Promise((resolve, reject) => {
      this.#waitingReads.push({ resolve, reject });
      this.#settleReads();
    });
  }

  #settleReads(): void {
    while (this.#items.size || this.#end) {
      const read = this.#waitingReads.shift();
      if (!read) return;
      const item = this.#items.shift();
      if (item) {
        read.resolve(item);
        this.#onItemTaken();
      } else if (typeof this.#end === 'object') {
        read.reject(this.#end.error);
        this.#end = 'done';
      } else {
        read.resolve({ done: true, value: undefined });
      }
    }
  }
}
