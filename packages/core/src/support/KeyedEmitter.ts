import { Emitter, type Listener } from './Emitter.js';
import type { Release } from './RefCount.js';

/** One {@link Emitter} for each key that has listeners. */
export class KeyedEmitter<Key, T> {
  #emitters: Map<Key, Emitter<T>> | undefined;

  next(key: Key, value: T): void {
    this.#emitters?.get(key)?.next(value);
  }

  subscribe(key: Key, listener: Listener<T>): Release {
    const emitters = (this.#emitters ??= new Map<Key, Emitter<T>>());
    const emitter = emitters.get(key) ?? new Emitter();
    emitters.set(key, emitter);
    const unsubscribe = emitter.subscribe(listener);
    return () => {
      unsubscribe();
      if (!emitter.size && emitters.get(key) === emitter) emitters.delete(key);
    };
  }

  /** Removes all emitters and returns them. A listener that subscribes again after this gets a new emitter. */
  removeAll(): Emitter<T>[] {
    const emitters = [...(this.#emitters?.values() ?? [])];
    this.#emitters = undefined;
    return emitters;
  }
}
