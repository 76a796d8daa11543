import { exponentialDelay } from '../support/exponentialDelay.js';
import { Timer } from '../support/Timer.js';
import type { ZoneLike } from '../support/Zone.js';

/** A failed read is retried after delays that double, for about a minute. After that, only a new task retries it. */
const INITIAL_RETRY_DELAY_MS = 1000;
const MAX_RETRIES = 6;
/** How long another tab may take between its `storing` and `stored` messages before this tab reads the store. */
const STORED_MESSAGE_TIMEOUT_MS = 1000;
/** That tab's write may only be slow, so the store is read once more after this long. */
const SLOW_WRITE_MS = 10_000;

/**
 * Decides when the store must be read again: after a read has failed, and when another tab has announced a write but
 * not its end. That tab may have died just after the write, and then only a read can find the entry.
 */
export class RereadSchedule {
  readonly #read: () => void;
  readonly #retryTimer: Timer;
  readonly #storedMessageTimer: Timer;
  readonly #slowWriteTimer: Timer;
  #retries = 0;
  /** A `storing` message does not say which entry it is for, so the writes can only be counted. */
  #unfinishedWrites = 0;

  constructor(zone: ZoneLike | undefined, read: () => void) {
    this.#read = read;
    this.#retryTimer = new Timer(zone);
    this.#storedMessageTimer = new Timer(zone);
    this.#slowWriteTimer = new Timer(zone);
  }

  onReadFailed(): void {
    if (this.#retries >= MAX_RETRIES) return;
    this.#retryTimer.start(exponentialDelay(INITIAL_RETRY_DELAY_MS, ++this.#retries, Infinity), this.#read);
  }

  onReadSucceeded(): void {
    this.#retries = 0;
    this.#retryTimer.stop();
  }

  onWriteAnnounced(): void {
    if (this.#unfinishedWrites++ > 0) return;
    this.#storedMessageTimer.start(STORED_MESSAGE_TIMEOUT_MS, () => {
      this.#unfinishedWrites = 0;
      this.#slowWriteTimer.start(SLOW_WRITE_MS, this.#read);
      this.#read();
    });
  }

  onWriteFinished(): void {
    this.#unfinishedWrites = Math.max(0, this.#unfinishedWrites - 1);
    if (this.#unfinishedWrites === 0) this.#storedMessageTimer.stop();
  }

  stop(): void {
    this.#retries = 0;
    this.#unfinishedWrites = 0;
    for (const timer of [this.#retryTimer, this.#storedMessageTimer, this.#slowWriteTimer]) timer.stop();
  }
}
