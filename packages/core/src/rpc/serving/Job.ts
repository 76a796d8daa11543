import type { LocalPeer } from '../LocalPeer.js';
import type { CallContext } from '../types.js';
import { failure, isRpcError, messageIdOf, type RpcMessage, success } from '../wire.js';

/** Takes a request's response, or `undefined` if it has none. Called once for each incoming message. */
export type Respond = (response: RpcMessage | undefined, member: LocalPeer) => void;

/** One incoming call, notification or stream, from its start to its one response. */
export class Job {
  readonly message: RpcMessage;
  readonly member: LocalPeer;
  ended = false;
  onEnd: (() => void) | undefined;
  /** A stream's means to take credit, and to stop its source. */
  stream: { grant(credit: number): void; stop(): void } | undefined;
  readonly #respond: Respond;
  #controller: AbortController | undefined;
  #abortReason: unknown;

  constructor(message: RpcMessage, member: LocalPeer, respond: Respond) {
    this.message = message;
    this.member = member;
    this.#respond = respond;
  }

  /** Made on first use, as it costs more than most handlers do. */
  get signal(): AbortSignal {
    this.#controller ??= new AbortController();
    if (this.#abortReason) this.#controller.abort(this.#abortReason);
    return this.#controller.signal;
  }

  succeed(result: unknown): void {
    const { id } = this.message;
    this.#end(id === undefined ? undefined : success(id, result));
  }

  /** An `RpcError` is a deliberate answer. Anything else, or an error with no caller to hear it, is reported too. */
  fail(error: unknown): void {
    const { id } = this.message;
    if (!this.ended && (id === undefined || !isRpcError(error))) this.member.report(error);
    this.#end(id === undefined ? undefined : failure(id, error));
  }

  /** Stops the handler. Unless the job has already failed, the caller is owed no response. */
  abort(reason: unknown): void {
    this.#end(undefined);
    this.#abortReason ??= reason;
    this.#controller?.abort(reason);
    this.stream?.stop();
  }

  #end(response: RpcMessage | undefined): void {
    if (this.ended) return;
    this.ended = true;
    this.#respond(response, this.member);
    this.onEnd?.();
  }
}

/** The part of a job that its handler sees. */
export class Context implements CallContext {
  readonly identity: unknown;
  readonly method: string;
  readonly message: RpcMessage;
  readonly messageId: string | undefined;
  readonly after: unknown;
  readonly #job: Job;

  constructor(job: Job, method: string, identity: unknown, after?: unknown) {
    this.identity = identity;
    this.method = method;
    this.message = job.message;
    this.messageId = messageIdOf(job.message.id);
    this.after = after;
    this.#job = job;
  }

  get signal(): AbortSignal {
    return this.#job.signal;
  }
}
