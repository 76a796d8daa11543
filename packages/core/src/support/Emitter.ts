import { LinkedList } from './LinkedList.js';
import type { Release } from './RefCount.js';
import { runGuarded } from './runGuarded.js';

/** Receives an {@link Emitter}'s values. An RxJS observer is a valid listener: it just ignores `context`. */
export interface Listener<T, Context = void> {
  next(value: T, context: Context): void;
  error?(error: unknown): void;
  complete?(): void;
}

/**
 * Sends each value to a list of listeners. It differs from an RxJS `Subject` in three ways:
 * - Removing a listener takes constant time.
 * - A value can come with a context, such as the socket that it arrived on.
 * - A delayed value can skip listeners that subscribed after it was produced. Save `lastIndex` when the value is
 *   produced, and pass it as `upToIndex`.
 */
export class Emitter<T, Context = void> extends LinkedList<Listener<T, Context>> {
  /** Only the returned function removes the listener. `error()` and `complete()` do not. */
  subscribe(listener: Listener<T, Context>): Release {
    const node = this.add(listener);
    return () => this.removeWhileIterating(node);
  }

  next(value: T, context: Context, upToIndex = this.lastIndex): void {
    for (let node = this.first; node && node.index <= upToIndex; node = node.next) {
      if (!node.removed) node.value.next(value, context);
    }
  }

  error(error: unknown, upToIndex = this.lastIndex): void {
    this.#end((listener) => listener.error?.(error), upToIndex);
  }

  complete(): void {
    this.#end((listener) => listener.complete?.(), this.lastIndex);
  }

  /** Each call is guarded, because RxJS catches what a subscriber throws but not what its teardown throws. */
  #end(notify: (listener: Listener<T, Context>) => void, upToIndex: number): void {
    for (let node = this.first; node && node.index <= upToIndex; node = node.next) {
      if (!node.removed) runGuarded(notify, node.value);
    }
  }
}
