import type { Observer } from 'rxjs';
import { LinkedList } from './LinkedList.js';
import { runGuarded } from './runGuarded.js';

/**
 * Fans values out to observers. Unlike a `Subject` it removes one in constant time, and it can deliver a value late to
 * just those who were listening when it arose: note `added` then, and pass it back as the `audience`.
 */
export class Emitter<T> extends LinkedList<Observer<T>> {
  /** Returns the means to remove the observer. Nothing else does, not even `error` or `complete`. */
  subscribe(observer: Observer<T>): () => void {
    const link = this.add(observer);
    return () => this.removeWhileIterating(link);
  }

  next(value: T, audience = this.lastIndex): void {
    for (let link = this.first; link && link.index <= audience; link = link.next) {
      if (!link.removed) link.value.next(value);
    }
  }

  error(error: unknown, audience = this.lastIndex): void {
    this.end((observer) => observer.error(error), audience);
  }

  complete(): void {
    this.end((observer) => observer.complete(), this.lastIndex);
  }

  // RxJS catches what a subscriber throws, but not what its teardown throws.
  protected end(end: (observer: Observer<T>) => void, audience: number): void {
    for (let link = this.first; link && link.index <= audience; link = link.next) {
      if (!link.removed) runGuarded(end, link.value);
    }
  }
}
