import type { Observable } from 'rxjs';
import type { RequestId } from '../requests/index.js';

/** The options of {@link multiplex}, for a server that is just told which topics are wanted. */
export interface MultiplexOptions<Out, In, Key> {
  /** Says which topic a message belongs to. A message for which it throws, or gives `undefined`, belongs to none. */
  key: (message: In) => Key | undefined;
  /** Builds the message for a topic's first subscriber, afresh for each socket. If it fails, the topic errors. */
  subscribe?: (key: Key) => Out;
  /** Builds the message for when a topic's last subscriber leaves. */
  unsubscribe?: (key: Key) => Out;
  /**
   * Picks out the message with which the server ends a topic. `true` completes it. Another truthy result errors it:
   * with itself if it is an `Error`, and otherwise with a {@link ReplyError}.
   */
  end?: (message: In) => unknown;
  /** How many of a live topic's last values a late subscriber is given. Default 0. */
  replay?: number;
}

/** The options of {@link multiplex}, for a server that acknowledges a subscription, refuses it or names it. */
export interface JoinOptions<Out, In, Params> extends Pick<MultiplexOptions<Out, In, Params>, 'end' | 'replay'> {
  /** Gives the key that a message is routed by. A message for which it throws, or gives none, belongs to no topic. */
  key: (message: In) => RequestId | false | null | undefined;
  /** Runs for a topic's first subscriber and on each new socket, and is awaited. A throw errors that topic. */
  join: (params: Params, context: JoinContext<Out, In>) => unknown;
  /** Runs when a joined topic's last subscriber leaves. The next join of that topic waits for it. A throw is ignored. */
  leave?: (params: Params, context: LeaveContext<Out>) => unknown;
  /** How long a join or a leave may take. Default 60,000. */
  timeoutMs?: number;
  /** Not with `join`. */
  subscribe?: undefined;
  /** Not with `join`. */
  unsubscribe?: undefined;
}

/** What `join` is given. */
export interface JoinContext<Out, In> {
  /** An id that nothing else has, for a protocol in which the client names its subscriptions. */
  readonly id: number;
  /** Sends on this join's socket, or not at all. */
  readonly send: (message: Out) => Promise<void>;
  /** Routes the topic by this key, and not by its params. A number and its decimal string are one key. */
  readonly listen: (key: RequestId) => void;
  /** Gives the subscribers a value, such as a snapshot, ahead of the messages that came during the join. */
  readonly emit: (value: In) => void;
  /** The topic's last value on an earlier socket, to resume from. */
  readonly last: In | undefined;
  /** Aborts when the socket goes, or the join runs out of time. */
  readonly signal: AbortSignal;
}

/** What `leave` is given. */
export interface LeaveContext<Out> extends Pick<JoinContext<Out, never>, 'send'> {
  /** What the topic was routed by. */
  readonly key: RequestId;
  /** Aborts when the socket goes, or the leave runs out of time. */
  readonly signal: AbortSignal;
}

/** Gives a topic, as an observable that holds the socket while it has subscribers. */
export interface Multiplexer<Params, In, Key = Params> {
  /** The topic's messages. All its subscribers share one subscription at the server. */
  (params: Params): Observable<In>;
  /** Gives a topic's key, once it is joined on the open socket. Rejects if it has no subscriber, or ends first. */
  readonly joined: (params: Params) => Promise<Key>;
}
