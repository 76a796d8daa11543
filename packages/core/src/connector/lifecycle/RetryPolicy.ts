import { checkNumber, messageOf } from '../../support/checks.js';
import { exponentialDelay } from '../../support/exponentialDelay.js';
import { Timer } from '../../support/Timer.js';
import type { Settings } from '../definitions/settings.js';
import { SocketError } from '../definitions/SocketError.js';
import type { CloseInfo } from '../socket/describeClose.js';

/** The fixed schedule of `reconnectAttempts`. */
export const MAX_FIXED_RETRIES = 10;
export const FIRST_FIXED_DELAY_MS = 1000;
export const MAX_FIXED_DELAY_MS = 30_000;
/** The delays keep growing until a socket has stayed open for this long. */
export const STABLE_AFTER_MS = 5000;
/** After this many failures, each within the window of the one before, the next lazy attempt is delayed. */
const MAX_RAPID_FAILURES = 16;
const RAPID_FAILURE_WINDOW_MS = 100;

/** Counts connection attempts, and decides whether and when to make the next one. */
export class RetryPolicy {
  /** The number of the current retry, from 1, or 0 if there has been none since the last stable socket. */
  retries = 0;
  readonly #settings: Settings;
  readonly #stableTimer: Timer;
  #gaveUpAt = 0;
  #rapidFailures = 0;

  constructor(settings: Settings) {
    this.#settings = settings;
    this.#stableTimer = new Timer(settings.zone);
  }

  /** Resets the retry count after a while, unless `stopStableTimer()` is called first. */
  startStableTimer(): void {
    if (this.retries) this.#stableTimer.start(STABLE_AFTER_MS, () => this.reset());
  }

  stopStableTimer(): void {
    this.#stableTimer.stop();
  }

  reset(): void {
    this.retries = 0;
  }

  /** Returns the delay before the next attempt, in milliseconds, or else the error to give up with. */
  decide({ cause, clean, final }: CloseInfo): number | SocketError {
    const { reconnectAfterMs, reconnectAttempts } = this.#settings;
    const retry = ++this.retries;
    if (final) return cause;
    if (!reconnectAfterMs) {
      const givesUp = clean || retry > Math.min(reconnectAttempts, MAX_FIXED_RETRIES);
      return givesUp ? cause : exponentialDelay(FIRST_FIXED_DELAY_MS, retry, MAX_FIXED_DELAY_MS);
    }
    try {
      const delayMs = checkNumber('its result', reconnectAfterMs(retry, cause) ?? Infinity);
      return delayMs === Infinity ? cause : delayMs;
    } catch (error) {
      const message = `${cause.message}; then reconnectAfterMs failed: ${messageOf(error)}`;
      return new SocketError(cause.code, message, { ...cause, headers: cause.headers, cause: error });
    }
  }

  recordGiveUp(): void {
    this.#rapidFailures = this.#gaveUpJustNow ? this.#rapidFailures + 1 : 1;
    this.#gaveUpAt = Date.now();
  }

  /**
   * The delay before an attempt that a new subscriber starts, if one is needed. When attempts fail synchronously,
   * `message$.pipe(retry())` would otherwise loop without yielding and freeze the thread.
   */
  takeLazyConnectDelay(): number | undefined {
    if (this.#rapidFailures < MAX_RAPID_FAILURES || !this.#gaveUpJustNow) return undefined;
    this.#rapidFailures = 0;
    return RAPID_FAILURE_WINDOW_MS;
  }

  get #gaveUpJustNow(): boolean {
    return Date.now() - this.#gaveUpAt <= RAPID_FAILURE_WINDOW_MS;
  }
}
