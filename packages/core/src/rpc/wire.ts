// The JSON-RPC 2.0 messages and their extensions, as docs/protocol.md defines them.
import { retryAfterOf, SocketError } from '../connector/index.js';
import { check, isRecord, messageOf } from '../support/checks.js';
import { INTERNAL_ERROR, METHOD_NOT_FOUND, NOT_LOGGED_IN } from './errorCodes.js';
import { retryDelayToSend, setRetryDelayToSend } from './retry.js';
import { RpcError } from './RpcError.js';

/** A JSON-RPC request, notification or response. */
export interface RpcMessage {
  /** The protocol's version. */
  jsonrpc: '2.0';
  /** Matches a response with its request. A notification has no id. */
  id?: string | number | null;
  /** The method of a request or notification. */
  method?: string;
  /** The params of a request or notification. */
  params?: unknown;
  /** The result of a successful response. */
  result?: unknown;
  /** The error of a failed response. */
  error?: { code: number; message: string; data?: unknown; retryAfterMs?: number };
  /** Any other member that a server or `prepare` adds. */
  [member: string]: unknown;
}

/** A well-formed request or notification from the remote end. */
export type IncomingRequest = RpcMessage & { method: string };

export type Id = string | number | null;

export const AUTH = 'rpc.auth';
export const CANCEL = 'rpc.cancel';
export const STREAM = 'rpc.stream';
export const NEXT = 'rpc.next';
export const CREDIT = 'rpc.credit';

const ENQUEUED_ID = /^rpc\.enqueue:\d+:/;

/** An enqueued call's message id is part of its request id, so a server without this extension simply echoes it. */
export function enqueuedId(uniqueNumber: number, messageId: string): string {
  return `rpc.enqueue:${uniqueNumber}:${messageId}`;
}

export function messageIdOf(id: Id | undefined): string | undefined {
  return typeof id === 'string' && ENQUEUED_ID.test(id) ? id.replace(ENQUEUED_ID, '') : undefined;
}

export function isId(value: unknown): value is Id {
  return typeof value === 'number' || typeof value === 'string' || value === null;
}

/** Whether a value has the JSON-RPC version member. Its other members have not been checked. */
export function isRpc(value: unknown): value is RpcMessage {
  return isRecord(value) && value.jsonrpc === '2.0';
}

export function checkRequest(method: string, params: unknown): void {
  check(typeof method === 'string', 'The method', 'a string');
  check(params === undefined || isRecord(params), 'params', 'an array or an object');
}

export function authParams(stage: string, payload: unknown): object {
  check(typeof stage === 'string', 'stage', 'a string');
  return payload === undefined ? { stage } : { stage, payload };
}

/** Missing params are left out, because not every codec drops an `undefined` member. */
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

/** An error response to a request, or `undefined` if it is a notification, which never gets a response. */
export function errorResponseTo({ id }: IncomingRequest, code: number, message: string): RpcMessage | undefined {
  return id === undefined ? undefined : errorResponse(id, code, message);
}

export function methodNotFound(request: IncomingRequest): RpcMessage | undefined {
  return errorResponseTo(request, METHOD_NOT_FOUND, 'Method not found');
}

export function responseForError(id: Id, error: RpcError): RpcMessage {
  const { code, message, data } = error;
  const retryAfterMs = retryDelayToSend(error);
  return {
    jsonrpc: '2.0',
    id,
    error: { code, message, ...(data !== undefined && { data }), ...(retryAfterMs !== undefined && { retryAfterMs }) },
  };
}

/** Turns a response's `error` member, which may be malformed, into the error that the caller gets. */
export function errorFrom(error: unknown, extensions = true): RpcError | SocketError {
  const { code, data } = isRecord(error) ? error : { code: undefined, data: undefined };
  const retryAfterMs = retryAfterOf(error);
  const cause = new RpcError(typeof code === 'number' ? code : INTERNAL_ERROR, messageOf(error), data, {
    retryAfterMs,
  });
  // If a handler rethrows this error, its own caller must not be told to retry: the handler may have had an effect.
  if (retryAfterMs !== undefined) setRetryDelayToSend(cause, undefined);
  const refusedLogin = extensions && code === NOT_LOGGED_IN && retryAfterMs === undefined;
  return refusedLogin ? new SocketError('AUTH_FAILED', cause.message, { cause }) : cause;
}
