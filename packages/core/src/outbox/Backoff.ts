import { type SocketError, wrapError } from '../connector/index.js';
import { isRpcError } from '../rpc/index.js';
import { exponentialDelay } from '../support/exponentialDelay.js';

/** The delay while the store fails or the owner is not logged in. A login may still come on the same socket. */
const INITIAL_DELAY_MS = 500;
const MAX_DELAY_MS = 30_000;
/** The number of the deferral in a row that is reported. */
const REPORTED_DEFERRAL = 3;
/** The number of the login failure in a row that is reported again if the server caused it. It comes after about 30 s. */
const REPORTED_REFUSAL = 7;

/**
 * Counts the setbacks that leave an entry pending, chooses the delay after each, and reports them without repeating
 * itself. Each kind has its own count, so that one kind cannot hide the report of another.
 */
export class Backoff {
  readonly #timeoutMs: number;
  readonly #report: (error: Error) => void;
  #loginFailures = 0;
  #storeFailures = 0;
  #deferredId: string | undefined;
  #deferrals = 0;

  constructor(timeoutMs: number, report: (error: Error) => void) {
    this.#timeoutMs = timeoutMs;
    this.#report = report;
  }

  /** How many times in a row the server has deferred this entry. */
  deferralsOf(id: string): number {
    return id === this.#deferredId ? this.#deferrals : 0;
  }

  onDeferred(id: string, error: Error, delayMs: number): void {
    this.#deferrals = this.deferralsOf(id) + 1;
    this.#deferredId = id;
    if (this.#deferrals === REPORTED_DEFERRAL || delayMs >= this.#timeoutMs) this.#report(error);
  }

  /** Returns the delay before the next try. `id` is given if an entry was refused, and not `identify`. */
  onLoginFailed(error: Error, id?: string): number {
    const count = ++this.#loginFailures;
    if (count === 1) this.#report(error);
    if (count === REPORTED_REFUSAL && id !== undefined && isRpcError(error.cause)) {
      this.#report(keepsRefusingError(id, error));
    }
    return exponentialDelay(INITIAL_DELAY_MS, count, MAX_DELAY_MS);
  }

  /** Returns the delay before the next try. The repository has already reported the failure. */
  onStoreFailed(): number {
    return exponentialDelay(INITIAL_DELAY_MS, ++this.#storeFailures, MAX_DELAY_MS);
  }

  onNewSocket(): void {
    this.#loginFailures = 0;
    this.#storeFailures = 0;
  }

  /** An entry has succeeded or failed for good. */
  reset(): void {
    this.onNewSocket();
    this.#deferredId = undefined;
  }
}

/**
 * An earlier release's `deduplicate` remembers a -32001 from the handler. A new message id would get past that, but the
 * refusal may also come from a check before `deduplicate`, after an earlier send has taken effect. Only the app knows.
 */
function keepsRefusingError(id: string, cause: Error): SocketError {
  const advice = 'If the login is good, the server may be repeating an old refusal: discard it, and use a new id';
  return wrapError('AUTH_FAILED', `The server keeps refusing "${id}". ${advice}. The refusal`, cause);
}
