import { checkCallbacks, checkNumber } from '../../support/checks.js';
import { exponentialDelay } from '../../support/exponentialDelay.js';
import { retryAfterOf } from '../definitions/errors.js';
import type { ReconnectPolicy } from '../definitions/options.js';
import type { SocketError } from '../definitions/SocketError.js';

/** The options of {@link backoff}. */
export interface BackoffOptions {
  /** The longest first wait. It doubles with each try. Default 500. */
  initialMs?: number;
  /** Where the doubling stops. Default 30,000. */
  maxMs?: number;
  /** How many retries to make before giving up. Default `Infinity`. */
  attempts?: number;
  /** Whether a cause is worth a retry. By default, every cause but `AUTH_FAILED`. */
  retryIf?: (cause: SocketError) => boolean;
}

/**
 * Makes a `reconnectAfterMs` with full jitter: each wait is random, between zero and a limit that doubles, so that
 * clients that lose one server do not all come back at once. A cause's `retryAfterMs` is added to that.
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
