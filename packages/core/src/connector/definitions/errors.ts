import { isRecord, messageOf } from '../../support/checks.js';
import { SocketError, type SocketErrorCode } from './SocketError.js';

export function isSocketError(value: unknown): value is SocketError {
  return isRecord(value) && value.name === 'SocketError';
}

/** An error whose message ends with that of its cause. */
export function wrapError(code: SocketErrorCode, what: string, cause: unknown): SocketError {
  return new SocketError(code, `${what}: ${messageOf(cause)}`, { cause });
}

export function disposedError(what = 'connector'): SocketError {
  return new SocketError('DISPOSED', `The ${what} was disposed`);
}

/** The wait that an error asks for before its work is tried again, if it names a usable one. */
export function retryAfterOf(error: unknown): number | undefined {
  const wait = isRecord(error) ? error.retryAfterMs : undefined;
  return typeof wait === 'number' && wait >= 0 && wait < Infinity ? wait : undefined;
}
