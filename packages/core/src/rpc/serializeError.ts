// Converts errors to and from JSON, for other tabs and for the outbox. A structured clone would lose the class and
// code.
import { SocketError, type SocketErrorCode, type SocketErrorDetails } from '../connector/index.js';
import { isError, messageOf } from '../support/checks.js';
import { isRpcError, RpcError } from './RpcError.js';

const MAX_CAUSE_DEPTH = 3;

interface SerializedError extends SocketErrorDetails {
  readonly name: string;
  readonly message: string;
  readonly code?: SocketErrorCode | number;
  readonly data?: unknown;
  readonly cause?: SerializedError;
}

export function serializeError(error: unknown): string {
  try {
    return JSON.stringify(flatten(error, MAX_CAUSE_DEPTH));
  } catch {
    return JSON.stringify({ name: 'Error', message: messageOf(error) });
  }
}

export function deserializeError(text: string): Error {
  return revive(JSON.parse(text) as SerializedError);
}

function flatten(error: unknown, depth: number): object {
  if (!isError(error)) return { name: 'Error', message: messageOf(error) };
  const cause = depth && error.cause !== undefined ? flatten(error.cause, depth - 1) : undefined;
  return { ...error, name: isRpcError(error) ? 'RpcError' : error.name, message: error.message, cause };
}

function revive({ name, message, code, cause: serializedCause, ...details }: SerializedError): Error {
  const cause = serializedCause && revive(serializedCause);
  if (name === 'SocketError' && typeof code === 'string') return new SocketError(code, message, { ...details, cause });
  if (name === 'RpcError' && typeof code === 'number') return new RpcError(code, message, details.data, details);
  return Object.assign(new Error(message, cause && { cause }), { name, code }, details);
}
