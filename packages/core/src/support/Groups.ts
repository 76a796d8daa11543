import type { Observer } from 'rxjs';
import { Broadcast } from './Broadcast.js';

/** Observers grouped by key, so that routing is one lookup however many keys there are. */
export class Groups<K, T> {
  readonly #groups = new Map<K, Broadcast<T>>();

  get(key: K): Broadcast<T> | undefined {
    return this.#groups.get(key);
  }

  add(key: K, observer: Observer<T>): () => void {
    const group = this.#groups.get(key) ?? new Broadcast();
    this.#groups.set(key, group);
    const remove = group.add(observer);
    return () => {
      remove();
      if (!group.size && this.#groups.get(key) === group) this.#groups.delete(key);
    };
  }

  /** Empties first, so that an observer that comes straight back starts afresh. */
  end(end: (group: Broadcast<T>) => void): void {
    const groups = [...this.#groups.values()];
    this.#groups.clear();
    groups.forEach(end);
  }
}
