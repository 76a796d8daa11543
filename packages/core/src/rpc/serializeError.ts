// Errors as JSON, for other tabs and for a store. A structured clone would have neither the class nor the code.
import { SocketError, type SocketErrorCode, type SocketErrorDetails } from '../connector/index.js';
import { isError, messageOf } from '../support/checks.js';
import { RpcError } from './RpcError.js';

const DEEPEST_CAUSE = 3;

interface Packed extends SocketErrorDetails {
  readonly name: string;
  readonly message: string;
  readonly code?: SocketErrorCode | number;
  readonly data?: unknown;
  readonly cause?: Packed;
}

export function serializeError(error: unknown): string {
  try {
    return JSON.stringify(flatten(error, DEEPEST_CAUSE));
  } catch {
    return JSON.stringify({ name: 'Error', message: messageOf(error) });
  }
}

export function deserializeError(text: string): Error {
  return revive(JSON.parse(text) as Packed);
}

function flatten(error: unknown, depth: number): object {
  if (!isError(error)) return { name: 'Error', message: messageOf(error) };
  const cause = depth && error.cause !== undefined ? flatten(error.cause, depth - 1) : undefined;
  return { ...error, name: error.name, message: error.message, cause };
}

function revive({ name, message, code, cause: packed, ...details }: Packed): Error {
  const cause = packed && revive(packed);
  if (name === 'SocketError' && typeof code === 'string') return new SocketError(code, message, { ...details, cause });
  if (name === 'RpcError' && typeof code === 'number') return new RpcError(code, message, details.data, details);
  return Object.assign(new Error(message, cause && { cause }), { name, code }, details);
}
