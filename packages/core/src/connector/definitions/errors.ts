import { isRecord, messageOf } from '../../support/checks.js';
import { SocketError, type SocketErrorCode } from './SocketError.js';

export function isSocketError(value: unknown): value is SocketError {
  return isRecord(value) && value.name === 'SocketError';
}

/** Wraps `cause` in a `SocketError` whose message is `what`, followed by the cause's message. */
export function wrapError(code: SocketErrorCode, what: string, cause: unknown): SocketError {
  return new SocketError(code, `${what}: ${messageOf(cause)}`, { cause });
}

export function disposedError(what = 'connector'): SocketError {
  return new SocketError('DISPOSED', `The ${what} was disposed`);
}

/** The error for work that needs a socket after `disconnect()`. `action` names the work, such as "send". */
export function disconnectedError(action: string): SocketError {
  return new SocketError('CONNECTION_LOST', `Cannot ${action} while disconnected: call connect() or reconnect()`);
}

/** Returns an error's `retryAfterMs`, if it has a valid one. */
export function retryAfterOf(error: unknown): number | undefined {
  const delayMs = isRecord(error) ? error.retryAfterMs : undefined;
  return typeof delayMs === 'number' && delayMs >= 0 && delayMs < Infinity ? delayMs : undefined;
}
