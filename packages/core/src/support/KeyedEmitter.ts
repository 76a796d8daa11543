import type { Observer } from 'rxjs';
import { Emitter } from './Emitter.js';

/** Observers grouped by key, so that routing is one lookup however many keys there are. */
export class KeyedEmitter<K, T> {
  #groups: Map<K, Emitter<T>> | undefined;

  get(key: K): Emitter<T> | undefined {
    return this.#groups?.get(key);
  }

  subscribe(key: K, observer: Observer<T>): () => void {
    const groups = (this.#groups ??= new Map<K, Emitter<T>>());
    const group = groups.get(key) ?? new Emitter();
    groups.set(key, group);
    const remove = group.subscribe(observer);
    return () => {
      remove();
      if (!group.size && groups.get(key) === group) groups.delete(key);
    };
  }

  /** Empties first, so that an observer that comes straight back starts afresh. */
  endAll(end: (group: Emitter<T>) => void): void {
    const groups = [...(this.#groups?.values() ?? [])];
    this.#groups = undefined;
    groups.forEach(end);
  }
}
