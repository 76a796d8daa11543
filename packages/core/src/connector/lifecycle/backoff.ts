import { checkCallbacks, checkNumber } from '../../support/checks.js';
import { exponentialDelay } from '../../support/exponentialDelay.js';
import { retryAfterOf } from '../definitions/errors.js';
import type { ReconnectPolicy } from '../definitions/options.js';
import type { SocketError } from '../definitions/SocketError.js';

/** The options of {@link backoff}. */
export interface BackoffOptions {
  /** The upper limit of the first delay, in milliseconds. It doubles with each retry. Default 500. */
  initialMs?: number;
  /** The upper limit of any delay. Default 30,000. */
  maxMs?: number;
  /** How many retries to make before giving up. Default `Infinity`. */
  attempts?: number;
  /** Decides whether to retry after an error. By default, every error except `AUTH_FAILED` is retried. */
  retryIf?: (cause: SocketError) => boolean;
}

/**
 * Creates a retry policy with exponential backoff and full jitter. Each delay is random, between zero and a limit that
 * doubles, so clients that lose the same server do not all reconnect at once. If the error has a `retryAfterMs`, that
 * is added to the delay.
 *
 * @example
 * ```ts
 * import { backoff } from 'rx-socket-connector';
 * import { BrowserWebSocketConnector } from 'rx-socket-connector/browser';
 *
 * const connector = new BrowserWebSocketConnector('/feed', { reconnectAfterMs: backoff({ maxMs: 10_000 }) });
 * ```
 */
export function backoff(options: BackoffOptions = {}): ReconnectPolicy {
  const { initialMs = 500, maxMs = 30_000, attempts = Infinity, retryIf = isNotLoginFailure } = options;
  checkNumber('initialMs', initialMs, 1);
  checkNumber('maxMs', maxMs, 1);
  checkNumber('attempts', attempts, 0, true);
  checkCallbacks(options, 'retryIf');
  return (tries, cause) => {
    if (tries > attempts || !retryIf(cause)) return undefined;
    return (retryAfterOf(cause) ?? 0) + Math.random() * exponentialDelay(initialMs, tries, maxMs);
  };
}

function isNotLoginFailure(cause: SocketError): boolean {
  return cause.code !== 'AUTH_FAILED';
}
