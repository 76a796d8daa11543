// The "try again" rules: which errors let a request be repeated, and after how long. Both ends use this file.
import { isSocketError, retryAfterOf, type SendHandle } from '../connector/index.js';
import { isRecord } from '../support/checks.js';
import { exponentialDelay } from '../support/exponentialDelay.js';
import { TOO_BUSY } from './errorCodes.js';
import { isRpcError, RpcError } from './RpcError.js';

/** If a thrown error has this property, the caller gets this delay instead of the error's own `retryAfterMs`. */
const FORWARDED_DELAY = /* @__PURE__ */ Symbol.for('rx-socket-connector.passedOn');

/** The delay that a busy server asks for. A client also waits this long for room in its own send buffer. */
export const BUSY_DELAY_MS = 100;
/** The client's own delay starts at the minimum, and doubles with each "try again" in a row. */
const MIN_DELAY_MS = 10;
const MAX_DELAY_MS = 5000;
/** This many "try again" answers in a row are reported on `error$`, so that the app can act or warn its user. */
export const REPORTED_DEFERRALS = 3;

/** Whether to repeat a request: not at all, when the next socket opens, or after this many milliseconds. */
export type RetryDecision = 'never' | 'next socket' | number;

export function tooBusy(message: string, retryAfterMs = BUSY_DELAY_MS): RpcError {
  return new RpcError(TOO_BUSY, message, undefined, { retryAfterMs });
}

/** Decides what happens to an enqueued call or a resumed stream after attempt number `attempt` has failed. */
export function decideRetry(error: unknown, handle: SendHandle, attempt: number): RetryDecision {
  if (handle.socket?.cause) return 'next socket';
  if (isSocketError(error)) {
    return error.code === 'BUFFER_FULL' || error.code === 'CONNECTION_LOST' ? BUSY_DELAY_MS : 'never';
  }
  // Only `retryAfterMs` triggers a retry. The error code does not.
  const delayMs = retryAfterOf(error);
  return delayMs === undefined ? 'never' : tryAgainDelay(delayMs, attempt);
}

/** How long to wait after "try again" number `attempt` in a row, in which the server asked for `delayMs`. */
export function tryAgainDelay(delayMs: number, attempt: number): number {
  // The random part keeps clients that were refused together from coming back together.
  return Math.max(delayMs, (exponentialDelay(MIN_DELAY_MS, attempt, MAX_DELAY_MS) * (1 + Math.random())) / 2);
}

/** The `retryAfterMs` that the caller gets when a handler throws this error. */
export function retryDelayToSend(thrown: unknown): number | undefined {
  if (!isRecord(thrown)) return undefined;
  if (FORWARDED_DELAY in thrown) return retryAfterOf(thrown[FORWARDED_DELAY]);
  return isRpcError(thrown) ? retryAfterOf(thrown) : undefined;
}

/** Sets what {@link retryDelayToSend} returns for an error, without changing the error's own `retryAfterMs`. */
export function setRetryDelayToSend(error: unknown, retryAfterMs: number | undefined): void {
  if (isRecord(error)) Reflect.defineProperty(error, FORWARDED_DELAY, { value: { retryAfterMs }, configurable: true });
}
