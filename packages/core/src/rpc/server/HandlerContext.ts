import type { CallContext } from '../types.js';
import type { RpcMessage } from '../wire.js';
import * as wire from '../wire.js';
import type { IncomingCall } from './IncomingCall.js';

/** The `context` argument of a handler. */
export class HandlerContext implements CallContext {
  /** `signal` is created on first use. It is an own property, not a class getter, so that `{ ...context }` keeps it. */
  static readonly #signalProperty: PropertyDescriptor = {
    enumerable: true,
    get(this: HandlerContext): AbortSignal {
      return this.#call.signal;
    },
  };

  readonly identity: unknown;
  readonly method: string;
  readonly message: RpcMessage;
  readonly messageId: string | undefined;
  readonly after: unknown;
  declare readonly signal: AbortSignal;
  readonly #call: IncomingCall;

  constructor(call: IncomingCall, method: string, identity: unknown, after?: unknown) {
    this.identity = identity;
    this.method = method;
    this.message = call.request;
    this.messageId = wire.messageIdOf(call.request.id);
    this.after = after;
    this.#call = call;
    Object.defineProperty(this, 'signal', HandlerContext.#signalProperty);
  }

  /** Stops Vue from wrapping this object in a proxy, which would break its private fields. */
  get [Symbol.toStringTag](): string {
    return 'CallContext';
  }
}
