import { isRecord, messageOf } from '../../support/checks.js';
import { SocketError, type SocketErrorCode } from './SocketError.js';

export function isSocketError(value: unknown): value is SocketError {
  return isRecord(value) && value.name === 'SocketError';
}

/** An error whose message ends with that of its cause. */
export function causedBy(code: SocketErrorCode, what: string, cause: unknown): SocketError {
  return new SocketError(code, `${what}: ${messageOf(cause)}`, { cause });
}

export function disposedError(what = 'connector'): SocketError {
  return new SocketError('DISPOSED', `The ${what} was disposed`);
}
