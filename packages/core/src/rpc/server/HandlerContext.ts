import type { CallContext } from '../types.js';
import { messageIdOf, type RpcMessage } from '../wire.js';
import type { IncomingCall } from './IncomingCall.js';

/** The part of a job that its handler sees. */
export class HandlerContext implements CallContext {
  /** Lazy, and yet an own property, so that `{ ...context }` keeps it. */
  static readonly #signal: PropertyDescriptor = {
    enumerable: true,
    get(this: HandlerContext): AbortSignal {
      return this.#job.signal;
    },
  };

  declare readonly signal: AbortSignal;
  declare readonly identity: unknown;
  declare readonly method: string;
  declare readonly message: RpcMessage;
  declare readonly messageId: string | undefined;
  declare readonly after: unknown;
  readonly #job: IncomingCall;

  constructor(job: IncomingCall, method: string, identity: unknown, after?: unknown) {
    this.identity = identity;
    this.method = method;
    this.message = job.message;
    this.messageId = messageIdOf(job.message.id);
    this.after = after;
    this.#job = job;
    Object.defineProperty(this, 'signal', HandlerContext.#signal);
  }

  /** Keeps Vue from wrapping it in a proxy, through which private fields cannot be reached. */
  get [Symbol.toStringTag](): string {
    return 'CallContext';
  }
}
