import type { AbortOptions } from '../connector/index.js';
import type { RequestId } from './ids.js';

/** The options of {@link createRequester}. */
export interface RequesterOptions<In, Id extends RequestId = number> {
  /**
   * Returns the id of the request that a message replies to, or `true` for the oldest pending request. If this throws
   * or returns anything else, the message is not treated as a reply.
   */
  replyTo: (message: In) => RequestId | boolean | null | undefined;
  /**
   * Detects an error reply. The request rejects with a returned `Error`, or a {@link ReplyError} for other truthy
   * values.
   */
  error?: (reply: In) => unknown;
  /** Creates a request's id. The default is a counter that RPC and topics also use, so their ids never collide. */
  nextId?: () => Id;
  /** How long a request may take counted from when it is made. Default 60,000. */
  timeoutMs?: number;
}

/** The options of one request. */
export interface RequestOptions<Id extends RequestId = RequestId> extends AbortOptions {
  /** Use this id instead of a new one. Requests with the same id get their replies in order. */
  readonly id?: Id;
  /** Overrides the requester's `timeoutMs`. */
  readonly timeoutMs?: number;
}

/** Sends requests and matches them with their replies. */
export interface Requester<Out, In, Id extends RequestId = number> {
  /**
   * Sends a request and resolves with its reply. `build` is called once a socket is open. A request is never resent.
   */
  <Own extends RequestId = Id>(build: (id: NoInferred<Own>) => Out, options?: RequestOptions<Own>): Promise<In>;
}

/** The same as `NoInfer`, which needs TypeScript 5.4. */
type NoInferred<T> = [T][T extends unknown ? 0 : never];
