import type { InteropObservable, Observable, Observer, Subscription } from 'rxjs';
import type { SocketError } from './SocketError.js';
import type { WebSocketState } from './WebSocketState.js';

/** An incoming frame: either text, or bytes that span their whole `ArrayBuffer`. */
export type WebSocketMessage = string | Uint8Array;

/** What can be sent as a frame. */
export type Sendable = string | ArrayBuffer | ArrayBufferView;

/** Options of an operation that can be aborted. */
export interface AbortOptions {
  /** Aborts the operation, which then rejects with the signal's reason. */
  readonly signal?: AbortSignal;
}

/** Something that sends and receives messages. Channels, topics and RPC can run over any `MessageLink`. */
export interface MessageLink<Out, In> {
  /** Incoming messages, in order. A late subscriber does not get earlier messages. */
  readonly message$: Observable<In>;
  /** Emits the current state on subscription, and then each change. */
  readonly state$: Observable<WebSocketState>;
  /**
   * Sends a message. Messages go out in call order, and are never sent twice. The promise resolves when the socket has
   * accepted the message, so it waits while the socket is opening or backed up. An abort withdraws a waiting message.
   */
  send(data: Out, options?: AbortOptions): Promise<void>;
}

/** The connector's state, with the details that a status banner needs. */
export interface ConnectorStatus {
  /** The connector's state. */
  readonly state: WebSocketState;
  /** While `Reconnecting`, the number of the current retry, counted from 1. Otherwise 0. */
  readonly attempt: number;
  /** During a retry delay, the time of the next attempt, as a `Date.now()` timestamp. */
  readonly retryAt?: number;
  /** The most recent failure. It is cleared when a socket opens. */
  readonly error?: SocketError;
  /** How the latest socket closed. */
  readonly lastClose?: { readonly code: number; readonly reason: string };
  /** While `Connected`, the sub-protocol that the server chose. */
  readonly protocol?: string;
}

/**
 * A virtual connection: one of the users of a connector's shared socket. It survives reconnects, so its `message$`
 * never errors. That stream completes when the connection or the connector is disposed. `from(connection)` returns it
 * too.
 */
export interface WebSocketConnection
  extends MessageLink<Sendable, WebSocketMessage>, InteropObservable<WebSocketMessage> {
  /** Subscribes to `message$`. */
  subscribe(observerOrNext?: Partial<Observer<WebSocketMessage>> | ((message: WebSocketMessage) => void)): Subscription;
  /** Whether this connection or its connector has been disposed. */
  readonly wasDisposed: boolean;
  /** Completes this connection's streams, and stops keeping the socket open. */
  dispose(): void;
  /** The same as `dispose()`, for `using`. */
  [Symbol.dispose](): void;
}

/**
 * One lazily opened socket, shared by any number of virtual connections. You can also use the connector
 * directly: subscribing to `message$` or calling `send()` opens the socket, and keeps it open for as long as needed.
 * `message$` continues across reconnects, and errors if the retry policy gives up.
 */
export interface WebSocketConnector extends MessageLink<Sendable, WebSocketMessage> {
  /** The current state. */
  readonly state: WebSocketState;
  /** Emits the current status on subscription, and then each change. */
  readonly status$: Observable<ConnectorStatus>;
  /** Emits an error for each failed attempt, lost socket and failed send. */
  readonly error$: Observable<Error>;
  /** How many connections, `message$` subscriptions and waiting sends are keeping the socket open. */
  readonly activeVirtualConnections: number;
  /** Whether disposal has begun. */
  readonly wasDisposed: boolean;
  /** Opens the socket if necessary, and resolves with a new connection. Rejects if the retry policy gives up. */
  connect(options?: AbortOptions): Promise<WebSocketConnection>;
  /** Opens a new socket now, and resolves once it is connected. Connections are kept. */
  reconnect(): Promise<void>;
  /**
   * Sends the buffered messages and closes the socket. It stays closed until `connect()` or `reconnect()`. Connections
   * are kept.
   * @param code - 1000, the default, or 3000 to 4999. An accepted socket may also use 1001, 1008, 1009 and 1011 to
   * 1013.
   * @param reason - At most 123 bytes of UTF-8.
   */
  disconnect(code?: number, reason?: string): Promise<void>;
  /**
   * Call this when the user logs out. It is like `disconnect()`, but discards the buffered messages. Pending sends,
   * calls and RPC streams fail with `RESET`, and topics forget their replay values.
   */
  reset(): Promise<void>;
  /**
   * Sends the buffered messages and closes within `timeoutMs`. Then rejects what is pending and completes all streams.
   */
  disposeAsync(): Promise<void>;
  /** The same as `disposeAsync()`, for `await using`. */
  [Symbol.asyncDispose](): Promise<void>;
}
