import type { Deferred } from '../../support/promises.js';
import { Queue } from '../../support/Queue.js';

/** Turns pushes into an async iterator. Unlike a generator, it can be closed while a `next()` is pending. */
export class AsyncQueue<T> implements AsyncIterator<T, undefined> {
  readonly #items = new Queue<IteratorYieldResult<T>>();
  readonly #readers = new Queue<Deferred<IteratorResult<T, undefined>>>();
  readonly #onTake: () => void;
  readonly #onClose: () => void;
  #end: { error: unknown } | 'done' | undefined;

  constructor(onTake: () => void, onClose: () => void) {
    this.#onTake = onTake;
    this.#onClose = onClose;
  }

  push(value: T): void {
    if (this.#end) return;
    this.#items.push({ done: false, value });
    this.#serve();
  }

  /** The reader gets the items that are left, and then the end. */
  end(end: { error: unknown } | 'done'): void {
    this.#end ??= end;
    this.#serve();
  }

  /** Replaces the unread items, if there are any, with an error. */
  discard(error: unknown): void {
    if (!this.#items.size) return;
    while (this.#items.shift());
    this.#end = { error };
  }

  next(): Promise<IteratorResult<T, undefined>> {
    return new Promise((resolve, reject) => {
      this.#readers.push({ resolve, reject });
      this.#serve();
    });
  }

  return(): Promise<IteratorResult<T, undefined>> {
    while (this.#items.shift());
    this.#end = 'done';
    this.#onClose();
    return this.next();
  }

  #serve(): void {
    for (let reader; (this.#items.size || this.#end) && (reader = this.#readers.shift());) {
      const item = this.#items.shift();
      if (item) {
        reader.resolve(item);
        this.#onTake();
      } else if (typeof this.#end === 'object') {
        reader.reject(this.#end.error);
        this.#end = 'done';
      } else reader.resolve({ done: true, value: undefined });
    }
  }
}
