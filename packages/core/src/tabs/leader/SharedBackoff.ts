import {
  FIRST_FIXED_DELAY_MS,
  MAX_FIXED_DELAY_MS,
  MAX_FIXED_RETRIES,
  NO_CLOSE_CODE,
  NORMAL_CLOSURE,
  type ReconnectPolicy,
  retryAfterOf,
  type Settings,
  type SocketError,
} from '../../connector/index.js';
import { exponentialDelay } from '../../support/exponentialDelay.js';
import type { Release } from '../../support/RefCount.js';
import type { InheritedRetry } from '../Turns.js';

/** A retry counts as due from this long before its time. */
export const RETRY_MARGIN_MS = 50;

/** A normal close, and a close without a code. `reconnectAttempts` does not retry after them. */
const CLEAN_CLOSE_CODES: readonly (number | undefined)[] = [NORMAL_CLOSURE, NO_CLOSE_CODE];

/**
 * Makes the leader's retry policy carry on from the previous leader's. A connector counts its retries from 1 each time
 * that it starts, so every change of leader would otherwise bring back the shortest delays.
 *
 * An attempt that is a turn, or that cuts a retry delay short, is made for one tab only. When such an attempt fails,
 * the number and the time of the next retry stay as they were, so that the other tabs dial neither sooner nor later.
 */
export class SharedBackoff {
  /** The number of the next retry, or of the one that the policy refused. It is 0 if nothing has failed. */
  attempt: number;
  readonly #hasOtherTabs: () => boolean;
  #retryAt: number;
  #isTurn: boolean;

  constructor(inherited: InheritedRetry | undefined, hasOtherTabs: () => boolean) {
    this.attempt = inherited?.attempt ?? 0;
    this.#retryAt = inherited?.retryAt ?? 0;
    this.#isTurn = !!inherited?.isTurn;
    this.#hasOtherTabs = hasOtherTabs;
  }

  /** Replaces the policy in a connector's settings, which the connector reads after each failure, until released. */
  install(settings: Settings, wasSocketWorking: () => boolean): Release {
    const { reconnectAfterMs } = settings;
    const ownPolicy = reconnectAfterMs ?? fixedPolicy(settings.reconnectAttempts);
    const sharedPolicy: ReconnectPolicy = (_ownCount, cause) => {
      if (wasSocketWorking()) this.restart();
      return this.#nextDelay(ownPolicy, cause);
    };
    Object.assign(settings, { reconnectAfterMs: sharedPolicy });
    return () => void Object.assign(settings, { reconnectAfterMs });
  }

  /** The outage is over, so the next retry is the first. */
  restart(): void {
    this.attempt = 0;
    this.#retryAt = 0;
    this.#isTurn = false;
  }

  #nextDelay(policy: ReconnectPolicy, cause: SocketError): ReturnType<ReconnectPolicy> {
    const remainingMs = this.#retryAt - Date.now();
    const wasEarly = remainingMs > RETRY_MARGIN_MS && this.#hasOtherTabs();
    if (!wasEarly && !this.#isTurn) this.attempt++;
    this.#isTurn = false;

    const ownDelayMs = policy(this.attempt, cause);
    // The policy has given up, or has returned an invalid delay, which the connector reports.
    if (typeof ownDelayMs !== 'number' || !Number.isFinite(ownDelayMs) || ownDelayMs < 0) return ownDelayMs;
    const delayMs = wasEarly && !retryAfterOf(cause) ? remainingMs : ownDelayMs;
    this.#retryAt = Date.now() + delayMs;
    return delayMs;
  }
}

/** What a connector does if it has no `reconnectAfterMs`. */
function fixedPolicy(reconnectAttempts: number): ReconnectPolicy {
  return (retry, cause) => {
    const isCleanClose =
      cause.code === 'CONNECTION_LOST' && !cause.cause && CLEAN_CLOSE_CODES.includes(cause.closeCode);
    if (isCleanClose || retry > Math.min(reconnectAttempts, MAX_FIXED_RETRIES)) return undefined;
    return exponentialDelay(FIRST_FIXED_DELAY_MS, retry, MAX_FIXED_DELAY_MS);
  };
}
