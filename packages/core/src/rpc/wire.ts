// The JSON-RPC 2.0 messages and their extensions, as docs/protocol.md defines them.
import { retryAfterOf, SocketError } from '../connector/index.js';
import { check, isRecord, messageOf } from '../support/checks.js';
import { INTERNAL_ERROR, NOT_LOGGED_IN } from './errorCodes.js';
import { passOn, waitPassedOn } from './retry.js';
import { RpcError } from './RpcError.js';

/** A JSON-RPC request, notification or response. */
export interface RpcMessage {
  /** The protocol's version. */
  jsonrpc: '2.0';
  /** Pairs a response with its request. A notification has none. */
  id?: string | number | null;
  /** Of a request or notification. */
  method?: string;
  /** Of a request or notification. */
  params?: unknown;
  /** Of a response that succeeded. */
  result?: unknown;
  /** Of a response that failed. */
  error?: { code: number; message: string; data?: unknown; retryAfterMs?: number };
  /** Whatever else a server, or `prepare`, adds. */
  [member: string]: unknown;
}

export type Id = string | number | null;

export const AUTH = 'rpc.auth';
export const CANCEL = 'rpc.cancel';
export const STREAM = 'rpc.stream';
export const NEXT = 'rpc.next';
export const CREDIT = 'rpc.credit';

const ENQUEUED_ID = /^rpc\.enqueue:\d+:/;

/** The message id rides in the request's own id, which a server without the extension just echoes. */
export function enqueuedId(serial: number, messageId: string): string {
  return `rpc.enqueue:${serial}:${messageId}`;
}

export function messageIdOf(id: Id | undefined): string | undefined {
  return typeof id === 'string' && ENQUEUED_ID.test(id) ? id.replace(ENQUEUED_ID, '') : undefined;
}

export function isId(value: unknown): value is Id {
  return typeof value === 'number' || typeof value === 'string' || value === null;
}

/** Whether a value claims to be JSON-RPC. Its members are still to be checked. */
export function isRpc(value: unknown): value is RpcMessage {
  return isRecord(value) && value.jsonrpc === '2.0';
}

export function isRpcError(value: unknown): value is RpcError {
  return isRecord(value) && value.name === 'RpcError' && Number.isInteger(value.code);
}

export function checkRequest(method: string, params: unknown): void {
  check(typeof method === 'string', 'The method', 'a string');
  check(params === undefined || isRecord(params), 'params', 'an array or an object');
}

export function authParams(stage: string, payload: unknown): object {
  check(typeof stage === 'string', 'stage', 'a string');
  return payload === undefined ? { stage } : { stage, payload };
}

/** An absent member is left out, since not every codec drops `undefined`. */
export function request(id: Id, method: string, params: unknown): RpcMessage {
  return params === undefined ? { jsonrpc: '2.0', id, method } : { jsonrpc: '2.0', id, method, params };
}

export function notification(method: string, params: unknown): RpcMessage {
  return params === undefined ? { jsonrpc: '2.0', method } : { jsonrpc: '2.0', method, params };
}

export function resultResponse(id: Id, result: unknown): RpcMessage {
  // JSON would drop a function or symbol as it drops `undefined`, and leave a response with no result.
  const absent = result === undefined || typeof result === 'function' || typeof result === 'symbol';
  return { jsonrpc: '2.0', id, result: absent ? null : result };
}

export function errorResponse(id: Id, code: number, message: string): RpcMessage {
  return { jsonrpc: '2.0', id, error: { code, message } };
}

export function responseForError(id: Id, error: RpcError): RpcMessage {
  const { code, message, data } = error;
  const retryAfterMs = waitPassedOn(error);
  return {
    jsonrpc: '2.0',
    id,
    error: { code, message, ...(data !== undefined && { data }), ...(retryAfterMs !== undefined && { retryAfterMs }) },
  };
}

/** What a caller gets for a response's `error` member, however malformed that is. */
export function errorFrom(error: unknown, extensions = true): RpcError | SocketError {
  const { code, data } = isRecord(error) ? error : { code: undefined, data: undefined };
  const retryAfterMs = retryAfterOf(error);
  const cause = new RpcError(typeof code === 'number' ? code : INTERNAL_ERROR, messageOf(error), data, {
    retryAfterMs,
  });
  // A handler that lets it through may already have had an effect.
  if (retryAfterMs !== undefined) passOn(cause, undefined);
  const refusedLogin = extensions && code === NOT_LOGGED_IN && retryAfterMs === undefined;
  return refusedLogin ? new SocketError('AUTH_FAILED', cause.message, { cause }) : cause;
}
