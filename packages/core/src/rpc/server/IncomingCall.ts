import { disposedError } from '../../connector/index.js';
import { abort } from '../../support/abort.js';
import { nextMicrotask, noop } from '../../support/promises.js';
import { HANDLER_FAILED } from '../errorCodes.js';
import type { PeerCore } from '../PeerCore.js';
import { errorResponse, isRpcError, responseForError, resultResponse, type RpcMessage } from '../wire.js';
import type { StreamWriter } from './StreamWriter.js';

/** A well-formed incoming request or notification. */
export type Incoming = RpcMessage & { method: string };

/** Takes a request's response, or `undefined` if it has none. Called once for each incoming message. */
export type Respond = (response: RpcMessage | undefined, peer: PeerCore) => void;

/** One incoming call, notification or stream, from its start to its one response. */
export class IncomingCall {
  readonly message: Incoming;
  readonly peer: PeerCore;
  ended = false;
  onEnd = noop;
  stream: StreamWriter | undefined;
  #respond: Respond;
  #controller: AbortController | undefined;
  #abortReason: unknown;

  constructor(message: Incoming, peer: PeerCore, respond: Respond) {
    this.message = message;
    this.peer = peer;
    this.#respond = respond;
  }

  /** Made on first use, as it costs more than most handlers do. */
  get signal(): AbortSignal {
    this.#controller ??= new AbortController();
    if (this.#abortReason) abort(this.#controller, this.#abortReason);
    return this.#controller.signal;
  }

  /** `extra` has further members of the response. */
  succeed(result: unknown, extra?: object): void {
    const { id } = this.message;
    this.#end(id === undefined ? undefined : Object.assign(resultResponse(id, result), extra));
  }

  /** An `RpcError` is a deliberate answer. Anything else, or an error with no caller to hear it, is reported too. */
  fail(error: unknown): void {
    const { id } = this.message;
    if (this.ended) return;
    if (id === undefined || !isRpcError(error)) this.peer.report(error);
    this.#end(id === undefined ? undefined : responseForError(id, this.peer.explain(error)));
  }

  /** Stops the handler. Unless the job has already failed, the caller is owed no response. */
  abort(reason: unknown): void {
    this.#end(undefined);
    this.#abortReason ??= reason;
    abort(this.#controller, reason);
    this.stream?.stop();
  }

  /** Lets it run on, but with no response at its end. */
  mute(): void {
    if (!this.ended) this.#respond(undefined, this.peer);
    this.#respond = noop;
  }

  /**
   * Stops a job that nobody is left to serve. Its caller is told a moment later, so that if the socket is closed in
   * the same tick it sees only that, and can recover as from a crash.
   */
  dismiss(): void {
    const { id } = this.message;
    const respond = this.#respond;
    if (id !== undefined && !this.ended) {
      this.#respond = noop;
      nextMicrotask(() => respond(errorResponse(id, HANDLER_FAILED, 'The serving peer was disposed'), this.peer));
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
