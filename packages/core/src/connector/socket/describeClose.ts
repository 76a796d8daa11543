import { messageOf } from '../../support/checks.js';
import { isSocketError, retryAfterOf } from '../definitions/errors.js';
import { SocketError } from '../definitions/SocketError.js';
import type { SocketClose } from '../definitions/transport.js';
import type { Redactor } from './Redactor.js';

const NORMAL = 1000;
const NO_CODE = 1005;
const NO_CLOSE_FRAME = 1006;

/** Why a session ended. */
export interface CloseInfo {
  readonly cause: SocketError;
  /** An open socket was closed normally: a cause for the retry policy, but not a failure. */
  readonly clean?: boolean;
  /** No retry could help. */
  readonly final?: boolean;
  /** The far end has only idled out. */
  readonly idle?: boolean;
  readonly close: { readonly code: number; readonly reason: string };
}

/** Turns what a transport knows of a close into an error that is safe to log. */
export function describeClose(close: SocketClose, wasConnected: boolean, redactor: Redactor): CloseInfo {
  const { code = NO_CLOSE_FRAME, status, final, idle } = close;
  const reason = redactor.text(close.reason ?? '');
  const error = redactor.error(close.error);
  const known = { final, idle, close: { code, reason } };
  if (isSocketError(error)) return { ...known, cause: error };

  let why = `closed with code ${code}${reason && ` (${reason})`}`;
  if (error) why = messageOf(error);
  if (status) why = `the server answered HTTP ${status}`;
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
    ? new SocketError('CONNECTION_LOST', `The connection was lost: ${why}`, details)
    : new SocketError('CONNECT_FAILED', `Could not connect: ${why}`, details);
  return { ...known, cause, clean: wasConnected && !error && (code === NORMAL || code === NO_CODE) };
}

/** What the work on a socket fails with: `CONNECTION_LOST`, whatever brought that about. */
export function asLoss({ cause, close }: CloseInfo): SocketError {
  if (cause.code === 'CONNECTION_LOST') return cause;
  const details = { cause, closeCode: close.code, closeReason: close.reason };
  return new SocketError('CONNECTION_LOST', `The connection was lost: ${cause.message}`, details);
}
