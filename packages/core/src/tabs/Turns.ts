import { FORBIDDEN, retryAfterOf, STABLE_AFTER_MS } from '../connector/index.js';
import { deserializeError } from '../rpc/index.js';
import type { ClosedMessage } from './protocol.js';

/** The leader makes this many retries before the other tabs take turns. Most lost sockets are back by then. */
export const RETRIES_BEFORE_TURNS = 2;
/** A socket counts as working once it has stayed open for this long. Some servers accept a socket only to close it. */
export const WORKING_AFTER_MS = STABLE_AFTER_MS;

/** How far the retries had got under the previous leader. */
export interface InheritedRetry extends Pick<ClosedMessage, 'retryAt'> {
  /** The number of the next retry. */
  readonly attempt: number;
  /** This tab took over in order to try its own credentials, and not because the previous leader left. */
  readonly isTurn: boolean;
}

/**
 * Decides when this tab takes over from a leader that cannot connect. The fault may be the leader's own, such as an
 * expired token, and a browser cannot tell that from an outage. So each tab gets "turns": terms as the leader, in which
 * it connects with its own credentials.
 *
 * The tabs share one retry count, which each leader carries on (see `SharedBackoff`). When a retry fails, every other
 * tab takes one turn, and then the last of them waits for the next retry. So a tab dials once for each retry, as it
 * would with a socket of its own. A tab whose own retry policy has given up takes no more turns in that outage.
 */
export class Turns {
  /** The next retry, as any leader last announced it. It is `undefined` if there is no outage. */
  #nextRetry: InheritedRetry | undefined;
  /** The number of the retry that was announced after this tab's own latest attempt failed. */
  #retryAfterOwnAttempt = 0;
  #hasGivenUp = false;
  #takesOverAtNextFailure = false;
  /** Set while this tab has a socket. */
  #openedAt: number | undefined;

  get hasSocket(): boolean {
    return this.#openedAt !== undefined;
  }

  /** Whether this tab takes over if the leader's retry policy gives up. */
  get wantsTurn(): boolean {
    return !this.#hasGivenUp || this.#takesOverAtNextFailure;
  }

  /**
   * True if this tab has just started to connect or become visible, and has not yet made an attempt. It would be
   * dialling now if it had its own socket, so it does not wait for its usual turn or for the end of a retry delay.
   */
  get takesOverAtNextFailure(): boolean {
    return this.#takesOverAtNextFailure;
  }

  /** This tab has started to connect. The argument is false if it only does so because another tab invited it. */
  start(takesOverAtNextFailure: boolean): void {
    this.#endOutage();
    this.#openedAt = undefined;
    this.#takesOverAtNextFailure = takesOverAtNextFailure;
  }

  /** This tab has become visible while it is a follower with no socket. */
  onVisible(): void {
    this.#takesOverAtNextFailure = true;
  }

  /** The leader has begun an attempt since this tab joined it, so this tab is not being kept waiting. */
  onAttempt(): void {
    this.#takesOverAtNextFailure = false;
  }

  /** Returns the retry that this tab's term carries on from, if there is an outage. */
  onElected(): InheritedRetry | undefined {
    this.#takesOverAtNextFailure = false;
    this.onSocketLost();
    return this.#nextRetry;
  }

  onOpen(): void {
    this.#openedAt = Date.now();
    this.#takesOverAtNextFailure = false;
  }

  /** This tab no longer has its socket, if it had one. */
  onSocketLost(): void {
    if (this.#openedAt !== undefined && Date.now() - this.#openedAt >= WORKING_AFTER_MS) this.#endOutage();
    this.#openedAt = undefined;
  }

  /** An attempt or socket has ended while this tab is the leader. */
  onOwnClose(message: ClosedMessage): void {
    this.onSocketLost();
    this.#takesOverAtNextFailure = false;
    this.#hasGivenUp = !!(message.final || message.handOver);
    this.#retryAfterOwnAttempt = message.attempt ?? this.#retryAfterOwnAttempt;
    this.#recordNextRetry(message, false);
  }

  /** An attempt or socket of another tab has ended. Returns whether this tab should take over. */
  onLeaderClose(message: ClosedMessage): boolean {
    const hadSocket = this.hasSocket;
    this.onSocketLost();
    const isTurn = this.#takesOverAtNextFailure || this.#isTurnDue(message, hadSocket);
    this.#recordNextRetry(message, isTurn);
    return isTurn;
  }

  #isTurnDue({ final, handOver, code, error, attempt = 0 }: ClosedMessage, hadSocket: boolean): boolean {
    if (this.#hasGivenUp) return false;
    if (handOver) return true;
    // The leader has given up without handing over. If it never had a socket, then either this tab was blocked and
    // missed the `TurnOffer`, or the leader runs a release that makes no offers.
    if (final) return !hadSocket && code !== FORBIDDEN;
    // The server has said when to come back, and that goes for every tab.
    if (error && retryAfterOf(deserializeError(error))) return false;
    return attempt > Math.max(RETRIES_BEFORE_TURNS, this.#retryAfterOwnAttempt);
  }

  /** A leader that gives up announces no time, and may announce no number. What was announced before then stands. */
  #recordNextRetry(message: ClosedMessage, isTurn: boolean): void {
    const attempt = message.attempt || this.#nextRetry?.attempt;
    if (attempt) this.#nextRetry = { attempt, retryAt: message.retryAt ?? this.#nextRetry?.retryAt, isTurn };
  }

  #endOutage(): void {
    this.#nextRetry = undefined;
    this.#retryAfterOwnAttempt = 0;
    this.#hasGivenUp = false;
  }
}
