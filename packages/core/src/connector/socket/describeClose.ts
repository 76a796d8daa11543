import { messageOf } from '../../support/checks.js';
import { NO_CLOSE_CODE, NO_CLOSE_FRAME, NORMAL_CLOSURE } from '../definitions/closeCodes.js';
import { isSocketError, retryAfterOf } from '../definitions/errors.js';
import { SocketError } from '../definitions/SocketError.js';
import type { SocketClose } from '../definitions/transport.js';
import type { Redactor } from './Redactor.js';

/** Why an attempt or a socket ended. */
export interface CloseInfo {
  readonly cause: SocketError;
  /** An open socket was closed normally. The retry policy is still asked, but no error is reported. */
  readonly clean?: boolean;
  /** A retry cannot help, so the retry policy is not asked. */
  readonly final?: boolean;
  /** The remote end closed only because it was idle. */
  readonly idle?: boolean;
  readonly close: { readonly code: number; readonly reason: string };
}

/** Turns a transport's close event into a `SocketError` that is safe to log. */
export function describeClose(close: SocketClose, wasConnected: boolean, redactor: Redactor): CloseInfo {
  const { code = NO_CLOSE_FRAME, status, final, idle } = close;
  const reason = redactor.redactText(close.reason ?? '');
  const error = redactor.redactError(close.error);
  const common = { final, idle, close: { code, reason } };
  if (isSocketError(error)) return { ...common, cause: error };

  let description = `closed with code ${code}${reason && ` (${reason})`}`;
  if (error) description = messageOf(error);
  if (status) description = `the server answered HTTP ${status}`;
  const retryAfterMs = retryAfterOf(close) ?? retryAfterOf(close.error);
  const details = {
    cause: error,
    closeCode: code,
    closeReason: reason,
    headers: close.headers,
    ...(status && { status }),
    ...(retryAfterMs !== undefined && { retryAfterMs }),
  };
  const cause = wasConnected
    ? new SocketError('CONNECTION_LOST', `The connection was lost: ${description}`, details)
    : new SocketError('CONNECT_FAILED', `Could not connect: ${description}`, details);
  return { ...common, cause, clean: wasConnected && !error && (code === NORMAL_CLOSURE || code === NO_CLOSE_CODE) };
}

/** The `cause` of a socket that had been open. It is `CONNECTION_LOST`, whatever ended the socket. */
export function toConnectionLost({ cause, close }: CloseInfo): SocketError {
  if (cause.code === 'CONNECTION_LOST') return cause;
  const details = { cause, closeCode: close.code, closeReason: close.reason };
  return new SocketError('CONNECTION_LOST', `The connection was lost: ${cause.message}`, details);
}
