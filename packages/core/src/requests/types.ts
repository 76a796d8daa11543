import type { AbortOptions } from '../connector/index.js';
import type { RequestId } from './ids.js';

/** The options of {@link createRequester}. */
export interface RequesterOptions<In, Id extends RequestId = number> {
  /**
   * Gives the id of the request that a message answers, or `true` for the oldest that waits. A message for which it
   * throws, or gives anything else, answers none.
   */
  replyTo: (message: In) => RequestId | boolean | null | undefined;
  /** A truthy result rejects the request: with itself if it is an `Error`, and otherwise with a {@link ReplyError}. */
  error?: (reply: In) => unknown;
  /** By default ids come from the counter that RPC and topics use, so that none is ever shared. */
  nextId?: () => Id;
  /** How long a request may take from the moment that it is made. Default 60,000. */
  timeoutMs?: number;
}

/** The options of one request. */
export interface RequestOptions<Id extends RequestId = RequestId> extends AbortOptions {
  /** What `replyTo` will give for the reply, in place of a fresh id. Equal ids are answered in order. */
  readonly id?: Id;
  /** In place of the requester's own. */
  readonly timeoutMs?: number;
}

/** Sends requests, and matches their replies. */
export interface Requester<Out, In, Id extends RequestId = number> {
  /** Sends a request, once at most, and gives its reply. `build` runs when there is an open socket to send it on. */
  <Own extends RequestId = Id>(build: (id: NoInferred<Own>) => Out, options?: RequestOptions<Own>): Promise<In>;
}

/** `NoInfer`, which TypeScript has only from 5.4. */
type NoInferred<T> = [T][T extends unknown ? 0 : never];
