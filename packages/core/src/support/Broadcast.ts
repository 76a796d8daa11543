import type { Observer } from 'rxjs';
import { Chain } from './Chain.js';
import { contain } from './contain.js';

/**
 * Fans values out to observers. Unlike a `Subject` it removes one in constant time, and it can deliver a value late to
 * just those who were listening when it arose: note `added` then, and pass it back as the `audience`.
 */
export class Broadcast<T> extends Chain<Observer<T>> {
  /** Returns the means to remove the observer. Nothing else does, not even `error` or `complete`. */
  attach(observer: Observer<T>): () => void {
    const link = this.add(observer);
    return () => this.removeDuringWalk(link);
  }

  next(value: T, audience = this.added): void {
    for (let link = this.first; link && link.serial <= audience; link = link.next) {
      if (!link.removed) link.value.next(value);
    }
  }

  error(error: unknown, audience = this.added): void {
    this.end((observer) => observer.error(error), audience);
  }

  complete(): void {
    this.end((observer) => observer.complete(), this.added);
  }

  // RxJS catches what a subscriber throws, but not what its teardown throws.
  protected end(end: (observer: Observer<T>) => void, audience: number): void {
    for (let link = this.first; link && link.serial <= audience; link = link.next) {
      if (!link.removed) contain(end, link.value);
    }
  }
}
