import { Timer } from '../support/Timer.js';
import type { ZoneLike } from '../support/Zone.js';

/**
 * Notices that this tab has been blocked, as by `confirm()`, a debugger or a long task. No event says so, and the code
 * that follows a dialog runs before any timer or message. So the detector notes the time regularly, and a caller can
 * ask at any moment whether there has been a gap. The slow timers of a hidden tab can leave such a gap too.
 */
export class BlockDetector {
  readonly #limitMs: number;
  readonly #timer: Timer;
  readonly #onBlocked: () => void;
  /** It is `undefined` while the detector is stopped. */
  #lastRanAt: number | undefined;

  /** `onBlocked` is called once after each gap of more than `limitMs`. */
  constructor(limitMs: number, zone: ZoneLike | undefined, onBlocked: () => void) {
    this.#limitMs = limitMs;
    this.#timer = new Timer(zone);
    this.#onBlocked = onBlocked;
  }

  start(): void {
    this.#lastRanAt = Date.now();
    this.#checkRepeatedly();
  }

  stop(): void {
    this.#lastRanAt = undefined;
    this.#timer.stop();
  }

  /** Calls `onBlocked` now if a gap has just ended. */
  check(): void {
    if (this.#lastRanAt === undefined) return;
    const now = Date.now();
    const wasBlocked = now - this.#lastRanAt > this.#limitMs;
    this.#lastRanAt = now;
    if (wasBlocked) this.#onBlocked();
  }

  #checkRepeatedly(): void {
    this.#timer.start(this.#limitMs / 2, () => {
      this.#checkRepeatedly();
      this.check();
    });
  }
}
