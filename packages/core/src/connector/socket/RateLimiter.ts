import type { Settings } from '../definitions/settings.js';

/** Remembers when the last frames went out. It belongs to the connector, so a new socket does not start a new window. */
export class RateLimiter {
  readonly #rate: NonNullable<Settings['sendRate']>;
  /** A ring of the last `messages` times. */
  #times: number[] = [];
  #oldest = 0;

  constructor(rate: NonNullable<Settings['sendRate']>) {
    this.#rate = rate;
  }

  /** How long until one more frame may go. */
  get waitMs(): number {
    if (this.#times.length < this.#rate.messages) return 0;
    const now = Date.now();
    // A clock that has been set back must not hold us up for longer than one window.
    if ((this.#times[this.#oldest] ?? 0) > now) this.#times = this.#times.map(() => now);
    return Math.max(0, (this.#times[this.#oldest] ?? 0) + this.#rate.perMs - now);
  }

  count(): void {
    this.#times[this.#oldest] = Date.now();
    this.#oldest = (this.#oldest + 1) % this.#rate.messages;
  }
}
