import type { Settings } from '../definitions/settings.js';

/**
 * Enforces `sendRate`: at most `messages` frames in any window of `perMs`. It belongs to the connector, so a new socket
 * does not start a new window.
 */
export class RateLimiter {
  readonly #rate: NonNullable<Settings['sendRate']>;
  /** A ring buffer of the times at which the last `messages` frames were sent. */
  #sendTimes: number[] = [];
  #oldestIndex = 0;

  constructor(rate: NonNullable<Settings['sendRate']>) {
    this.#rate = rate;
  }

  /** How long until the next frame may be sent. */
  get delayMs(): number {
    if (this.#sendTimes.length < this.#rate.messages) return 0;
    const now = Date.now();
    // If the system clock was set back, wait for one window at most.
    if (this.#oldestTime > now) this.#sendTimes = this.#sendTimes.map(() => now);
    return Math.max(0, this.#oldestTime + this.#rate.perMs - now);
  }

  get #oldestTime(): number {
    return this.#sendTimes[this.#oldestIndex] ?? 0;
  }

  recordSend(): void {
    this.#sendTimes[this.#oldestIndex] = Date.now();
    this.#oldestIndex = (this.#oldestIndex + 1) % this.#rate.messages;
  }
}
