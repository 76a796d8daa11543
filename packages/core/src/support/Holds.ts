import { Subscription, type TeardownLogic } from 'rxjs';

/** Lets go of what was taken. A second call does nothing. */
export type Release = () => void;

/** Keeps something running for as long as anyone holds it. */
export class Holds {
  readonly #start: (running: Subscription) => TeardownLogic;
  #running: Subscription | undefined;
  #count = 0;

  constructor(start: (running: Subscription) => TeardownLogic) {
    this.#start = start;
  }

  get held(): boolean {
    return this.#count > 0;
  }

  take(): Release {
    if (this.#count++ === 0) {
      const running = (this.#running = new Subscription());
      running.add(this.#start(running));
    }
    let released = false;
    return () => {
      if (released) return;
      released = true;
      if (--this.#count === 0) this.#running?.unsubscribe();
    };
  }
}
