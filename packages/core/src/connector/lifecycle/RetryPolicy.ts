import { checkNumber, messageOf } from '../../support/checks.js';
import { exponentialDelay } from '../../support/exponentialDelay.js';
import { Timer } from '../../support/Timer.js';
import type { Settings } from '../definitions/settings.js';
import { SocketError } from '../definitions/SocketError.js';
import type { CloseInfo } from '../socket/describeClose.js';

const MOST_ATTEMPTS = 10;
const FIRST_RUNG_MS = 1000;
const LONGEST_RUNG_MS = 30_000;
/** A socket that closes sooner than this proves nothing, so the waits keep growing. */
const STABLE_AFTER_MS = 5000;

/** Counts tries, and decides whether and when to make the next. */
export class RetryPolicy {
  tries = 0;
  readonly #settings: Settings;
  readonly #stability: Timer;

  constructor(settings: Settings) {
    this.#settings = settings;
    this.#stability = new Timer(settings.zone);
  }

  socketOpened(): void {
    if (this.tries) this.#stability.start(STABLE_AFTER_MS, () => this.reset());
  }

  socketEnded(): void {
    this.#stability.stop();
  }

  reset(): void {
    this.tries = 0;
  }

  /** The wait in milliseconds, or else the error to give up with. */
  next({ cause, clean, final }: CloseInfo): number | SocketError {
    const { reconnectAfterMs, reconnectAttempts } = this.#settings;
    const tries = ++this.tries;
    if (final) return cause;
    if (!reconnectAfterMs) {
      const spent = clean || tries > Math.min(reconnectAttempts, MOST_ATTEMPTS);
      return spent ? cause : exponentialDelay(FIRST_RUNG_MS, tries, LONGEST_RUNG_MS);
    }
    try {
      const wait = checkNumber('its result', reconnectAfterMs(tries, cause) ?? Infinity);
      return wait === Infinity ? cause : wait;
    } catch (error) {
      const message = `${cause.message}; then reconnectAfterMs failed: ${messageOf(error)}`;
      return new SocketError(cause.code, message, { ...cause, headers: cause.headers, cause: error });
    }
  }
}
