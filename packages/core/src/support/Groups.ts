import type { Observer } from 'rxjs';
import { Broadcast } from './Broadcast.js';

/** Observers grouped by key, so that routing is one lookup however many keys there are. */
export class Groups<K, T> {
  #groups: Map<K, Broadcast<T>> | undefined;

  get(key: K): Broadcast<T> | undefined {
    return this.#groups?.get(key);
  }

  add(key: K, observer: Observer<T>): () => void {
    const groups = (this.#groups ??= new Map<K, Broadcast<T>>());
    const group = groups.get(key) ?? new Broadcast();
    groups.set(key, group);
    const remove = group.attach(observer);
    return () => {
      remove();
      if (!group.size && groups.get(key) === group) groups.delete(key);
    };
  }

  /** Empties first, so that an observer that comes straight back starts afresh. */
  end(end: (group: Broadcast<T>) => void): void {
    const groups = [...(this.#groups?.values() ?? [])];
    this.#groups = undefined;
    groups.forEach(end);
  }
}
