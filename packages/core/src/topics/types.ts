import type { Observable } from 'rxjs';
import type { RequestId } from '../requests/index.js';

/** The options of {@link multiplex}, for a server that only needs a subscribe and an unsubscribe message. */
export interface MultiplexOptions<Out, In, Key> {
  /** Returns the topic that a message belongs to. If this throws or returns `undefined`, the message is ignored. */
  key: (message: In) => Key | undefined;
  /**
   * Builds the message that subscribes to a topic. It is called again for each socket. If it fails, the topic errors.
   */
  subscribe?: (key: Key) => Out;
  /** Builds the message that is sent when a topic's last subscriber unsubscribes. */
  unsubscribe?: (key: Key) => Out;
  /**
   * Detects the message with which the server ends a topic. Return `true` to complete the topic, or an `Error` to make
   * it fail. Any other truthy result makes it fail with a {@link ReplyError} that holds the result.
   */
  end?: (message: In) => unknown;
  /** How many of a topic's most recent values a late subscriber gets. Default 0. */
  replay?: number;
}

/** The options of {@link multiplex}, for a server that acknowledges a subscription, rejects it or assigns it a key. */
export interface JoinOptions<Out, In, Params> extends Pick<MultiplexOptions<Out, In, Params>, 'end' | 'replay'> {
  /** Returns the key that a message is routed by. If this throws or returns no key, the message is ignored. */
  key: (message: In) => RequestId | false | null | undefined;
  /** Subscribes at the server, for a topic's first subscriber and on each new socket. If it fails, the topic errors. */
  join: (params: Params, context: JoinContext<Out, In>) => unknown;
  /** Unsubscribes at the server after a topic's last subscriber. The next join waits for it. Its errors are ignored. */
  leave?: (params: Params, context: LeaveContext<Out>) => unknown;
  /** How long a join or a leave may take. Default 60,000. */
  timeoutMs?: number;
  /** Not allowed together with `join`. */
  subscribe?: undefined;
  /** Not allowed together with `join`. */
  unsubscribe?: undefined;
}

/** The second argument of `join`. */
export interface JoinContext<Out, In> {
  /** A unique id, for a protocol in which the client names its subscriptions. */
  readonly id: number;
  /** Sends on this join's socket. The message is never sent on a later socket. */
  readonly send: (message: Out) => Promise<void>;
  /** Routes the topic by this key instead of by its params. A number and its decimal string are the same key. */
  readonly listen: (key: RequestId) => void;
  /** Emits a value, such as a snapshot, before the messages that arrived during the join. */
  readonly emit: (value: In) => void;
  /** The topic's last value from an earlier socket. Use it to resume after a reconnect. */
  readonly last: In | undefined;
  /** Aborts when the socket closes or the join times out. */
  readonly signal: AbortSignal;
}

/** The second argument of `leave`. */
export interface LeaveContext<Out> extends Pick<JoinContext<Out, never>, 'send'> {
  /** The key that the topic was routed by. */
  readonly key: RequestId;
  /** Aborts when the socket closes or the leave times out. */
  readonly signal: AbortSignal;
}

/** Returns a topic as an Observable, which keeps the socket open while it has subscribers. */
export interface Multiplexer<Params, In, Key = Params> {
  /** The topic's messages. All subscribers of a topic share one subscription at the server. */
  (params: Params): Observable<In>;
  /**
   * Resolves with a topic's key once it is joined on the open socket. Rejects if it has no subscriber, or ends first.
   */
  readonly joined: (params: Params) => Promise<Key>;
}
