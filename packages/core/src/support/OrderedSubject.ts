import { Observable } from 'rxjs';
import { Emitter } from './Emitter.js';
import type { Sequencer } from './Sequencer.js';

/** An observable that emits through a {@link Sequencer}. Given a `current` value, it greets each subscriber with it. */
export class OrderedSubject<T> {
  readonly observable: Observable<T>;
  readonly #subscribers = new Emitter<T>();
  readonly #sequencer: Sequencer;
  #completed = false;

  constructor(sequencer: Sequencer, current?: () => T) {
    this.#sequencer = sequencer;
    this.observable = new Observable((subscriber) =>
      sequencer.change(() => {
        const completed = this.#completed;
        subscriber.add(this.#subscribers.subscribe(subscriber));
        if (current) subscriber.next(current());
        if (completed) subscriber.complete();
      }),
    );
  }

  next(value: T): void {
    const { size, lastIndex: added } = this.#subscribers;
    if (size && !this.#completed) this.#sequencer.emit(() => this.#subscribers.next(value, added));
  }

  complete(): void {
    this.#completed = true;
    this.#sequencer.emit(() => this.#subscribers.complete());
  }
}
