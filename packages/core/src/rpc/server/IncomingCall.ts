import { disposedError } from '../../connector/index.js';
import { abort } from '../../support/abort.js';
import { check, isRecord, messageOf } from '../../support/checks.js';
import { nextMicrotask, noop } from '../../support/promises.js';
import { HANDLER_FAILED } from '../errorCodes.js';
import type { PeerCore } from '../PeerCore.js';
import type { Respond } from '../responders.js';
import { retryDelayToSend, setRetryDelayToSend } from '../retry.js';
import { isRpcError, RpcError } from '../RpcError.js';
import type { IncomingRequest, RpcMessage } from '../wire.js';
import * as wire from '../wire.js';
import type { StreamWriter } from './StreamWriter.js';

const ERROR_INTERCEPTOR = /* @__PURE__ */ Symbol.for('rx-socket-connector.errorInterceptor');

/** Chooses the error response to a request. `createError` makes the usual one, with the `mapError` option. */
type ErrorInterceptor = (createError: () => RpcError) => RpcError;

/** One incoming call, notification or stream. It makes sure that the request gets at most one response. */
export class IncomingCall {
  readonly request: IncomingRequest & { readonly [ERROR_INTERCEPTOR]?: ErrorInterceptor };
  /** The peer whose handler serves the request. */
  readonly peer: PeerCore;
  /** Whether the call has been answered or aborted. Its handler may still be running. */
  ended = false;
  onEnd = noop;
  stream: StreamWriter | undefined;
  #respond: Respond;
  #controller: AbortController | undefined;
  #abortReason: unknown;

  constructor(request: IncomingRequest, peer: PeerCore, respond: Respond) {
    this.request = request;
    this.peer = peer;
    this.#respond = respond;
  }

  /** Created on first use, because a signal costs more than most handlers do. */
  get signal(): AbortSignal {
    this.#controller ??= new AbortController();
    if (this.#abortReason) abort(this.#controller, this.#abortReason);
    return this.#controller.signal;
  }

  /** `extraMembers` are added to the response, beside `result`. */
  succeed(result: unknown, extraMembers?: object): void {
    const { id } = this.request;
    this.#end(id === undefined ? undefined : Object.assign(wire.resultResponse(id, result), extraMembers));
  }

  /** An `RpcError` is a deliberate response. Other errors, and all errors of a notification, also go to `error$`. */
  fail(error: unknown): void {
    const { id, [ERROR_INTERCEPTOR]: intercept } = this.request;
    if (this.ended && !intercept) return;
    if (id === undefined || !isRpcError(error)) this.peer.report(error);
    const createError = (): RpcError => toRpcError(error, this.peer);
    this.#end(id === undefined ? undefined : wire.responseForError(id, intercept?.(createError) ?? createError()));
  }

  /** Aborts the handler's signal. If the call has not been answered yet, it gets no response. */
  abort(reason: unknown): void {
    this.#end(undefined);
    this.#abortReason ??= reason;
    abort(this.#controller, reason);
    this.stream?.stop();
  }

  /** Lets the handler continue, but sends no response when it finishes. */
  suppressResponse(): void {
    if (!this.ended) this.#respond(undefined, this.peer);
    this.#respond = noop;
  }

  /**
   * Aborts the call because its peer was disposed. The error response is sent a microtask later. If the socket is
   * closed in the same tick, the caller then sees only a dropped socket, and retries its enqueued calls elsewhere.
   */
  abortForDisposal(): void {
    const { id } = this.request;
    const respond = this.#respond;
    if (id !== undefined && !this.ended) {
      this.#respond = noop;
      nextMicrotask(() => respond(wire.errorResponse(id, HANDLER_FAILED, 'The serving peer was disposed'), this.peer));
    }
    this.abort(disposedError('peer'));
  }

  #end(response: RpcMessage | undefined): void {
    if (this.ended) return;
    this.ended = true;
    this.#respond(response, this.peer);
    this.onEnd();
  }
}

/**
 * Sets the interceptor that is called if the request's handler fails, even after the socket has dropped. It is stored
 * on the request, which is `context.message`, because a wrapper of the handler may have copied the context.
 */
export function interceptError(request: RpcMessage | undefined, value: ErrorInterceptor): void {
  if (isRecord(request)) Reflect.defineProperty(request, ERROR_INTERCEPTOR, { value, configurable: true });
}

/** Turns what a handler threw into the error that the caller gets, using the `mapError` option. No stack is sent. */
export function toRpcError(thrown: unknown, peer: PeerCore): RpcError {
  if (isRpcError(thrown)) return thrown;
  const { mapError } = peer;
  if (!mapError) return new RpcError(HANDLER_FAILED, messageOf(thrown));
  try {
    const mapped = mapError(thrown);
    check(isRpcError(mapped), "mapError's result", 'an RpcError');
    // `deduplicate` sees only the original error, and must know whether the caller was told to try again.
    setRetryDelayToSend(thrown, retryDelayToSend(mapped));
    return mapped;
  } catch (error) {
    peer.report(error);
    // A user who set `mapError` does not want the original message to reach the caller.
    return new RpcError(HANDLER_FAILED, 'The handler failed');
  }
}
