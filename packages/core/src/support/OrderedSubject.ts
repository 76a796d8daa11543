import { Observable } from 'rxjs';
import { Emitter } from './Emitter.js';
import type { Sequencer } from './Sequencer.js';

/**
 * Like an RxJS `Subject`, but it emits through a {@link Sequencer}, so every subscriber sees values in the same order
 * even if one of them causes a new value. With `getCurrent`, a new subscriber gets the current value first.
 */
export class OrderedSubject<T> {
  readonly observable: Observable<T>;
  readonly #subscribers = new Emitter<T>();
  readonly #sequencer: Sequencer;
  #completed = false;

  constructor(sequencer: Sequencer, getCurrent?: () => T) {
    this.#sequencer = sequencer;
    this.observable = new Observable((subscriber) =>
      sequencer.change(() => {
        // Read this first. If the subscriber's own `next` completes the subject, earlier values are still queued.
        const wasCompleted = this.#completed;
        subscriber.add(this.#subscribers.subscribe(subscriber));
        if (getCurrent) subscriber.next(getCurrent());
        if (wasCompleted) subscriber.complete();
      }),
    );
  }

  next(value: T): void {
    const { size, lastIndex } = this.#subscribers;
    if (size && !this.#completed) this.#sequencer.emit(() => this.#subscribers.next(value, undefined, lastIndex));
  }

  complete(): void {
    this.#completed = true;
    this.#sequencer.emit(() => this.#subscribers.complete());
  }
}
