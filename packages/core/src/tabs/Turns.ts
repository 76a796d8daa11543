import { retryAfterOf } from '../connector/index.js';
import { deserializeError } from '../rpc/index.js';
import type { ClosedMessage } from './protocol.js';

/** A tab takes its first turn once this many attempts have failed. One failure is too common to mean anything. */
export const FAILURES_BEFORE_TURN = 2;
/** A tab takes a second turn once the leader has reached this attempt. The number doubles for each further turn. */
const ATTEMPTS_BEFORE_SECOND_TURN = 16;
/** A tab that becomes visible takes another turn only if its last one ended at least this long ago. */
const VISIBLE_TURN_INTERVAL_MS = 60_000;
/** An outage is over once a socket has stayed open for this long. Some servers accept a socket only to close it. */
export const STABLE_AFTER_MS = 5000;

/**
 * Decides when this tab takes over from a leader that cannot connect. The fault may be that tab's own, such as an
 * expired token, so each tab gets a "turn": a term as the leader, in which it connects with its own credentials.
 *
 * A new leader starts its retry policy from the beginning, with short delays. So turns must be rare, or the tabs would
 * dial more often than they would alone. Each tab gets one early in an outage. That one may be wasted while the server
 * is down, so later turns follow at growing intervals.
 */
export class Turns {
  /** How many turns this tab has had in this outage. */
  #taken = 0;
  #lastTurnTerm: number | undefined;
  #lastTurnFailedAt = 0;
  /** How many attempts have failed in this outage, under any leader. */
  #failures = 0;
  /** With a socket of its own this tab would be dialling now, so it takes over as soon as the leader has no socket. */
  #isUrgent = false;
  /** Set while this tab has a socket. */
  #openedAt: number | undefined;

  get hasSocket(): boolean {
    return this.#openedAt !== undefined;
  }

  get isInOutage(): boolean {
    return this.#failures > 0;
  }

  /** Whether this tab would rather try than give up. */
  get wantsTurn(): boolean {
    return this.#taken === 0 || this.#isUrgent;
  }

  /** Whether this tab takes over at the leader's next failure, as if that attempt had not been made on its behalf. */
  get isUrgent(): boolean {
    return this.#isUrgent;
  }

  /** This tab has started to connect. `isUrgent` is false if it has only come back because another tab connected. */
  start(isUrgent: boolean): void {
    this.#endOutage();
    this.#openedAt = undefined;
    this.#isUrgent = isUrgent;
  }

  onVisible(): void {
    if (this.hasSocket) return;
    this.#isUrgent ||= this.#taken === 0 || Date.now() - this.#lastTurnFailedAt >= VISIBLE_TURN_INTERVAL_MS;
  }

  onElected(): void {
    this.#isUrgent = false;
  }

  onOpen(): void {
    this.#openedAt = Date.now();
    this.#isUrgent = false;
  }

  /** This tab no longer has its socket, if it had one. */
  onSocketLost(): void {
    if (this.#openedAt !== undefined && Date.now() - this.#openedAt >= STABLE_AFTER_MS) this.#endOutage();
    this.#openedAt = undefined;
  }

  /** An attempt or socket has ended while this tab is the leader, in `term`. */
  onOwnClose(message: ClosedMessage, term: number): void {
    this.#isUrgent = false;
    if (!this.#countIfFailure(message)) return;
    if (term !== this.#lastTurnTerm) this.#taken++;
    this.#lastTurnTerm = term;
    this.#lastTurnFailedAt = Date.now();
  }

  /** An attempt or socket of another tab has ended. Returns whether this tab should take over. */
  onLeaderClose(message: ClosedMessage): boolean {
    // The leader's answer to this tab's `reconnect()` has no error, because nothing has failed.
    if (this.#isUrgent && !message.error) return true;
    if (!this.#countIfFailure(message)) return false;
    if (this.#isUrgent) return true;
    if (message.final || message.handOver) return this.wantsTurn;
    // The server has said when to come back, and that goes for every tab.
    if (message.error && retryAfterOf(deserializeError(message.error))) return false;
    if (this.#taken === 0) return this.#failures >= FAILURES_BEFORE_TURN;
    return (message.attempt ?? 0) >= ATTEMPTS_BEFORE_SECOND_TURN * 2 ** (this.#taken - 1);
  }

  /** Losing an open socket is a failed attempt only if the leader says so, by still counting retries or handing over. */
  #countIfFailure({ attempt = 0, handOver = false }: ClosedMessage): boolean {
    const isFailure = !this.hasSocket || attempt > 1 || handOver;
    this.onSocketLost();
    if (isFailure) this.#failures++;
    return isFailure;
  }

  #endOutage(): void {
    this.#taken = 0;
    this.#failures = 0;
    this.#lastTurnTerm = undefined;
  }
}
