import type { InteropObservable, Observable, Observer, Subscription } from 'rxjs';
import type { SocketError } from './SocketError.js';
import type { WebSocketState } from './WebSocketState.js';

/** A frame as it arrives: text, or bytes that span their whole buffer. */
export type WebSocketMessage = string | Uint8Array;

/** What can be sent as a frame. */
export type Sendable = string | ArrayBuffer | ArrayBufferView;

/** Options of work that can be abandoned. */
export interface AbortOptions {
  /** Abandons the work, which then rejects with the signal's reason. */
  readonly signal?: AbortSignal;
}

/** A two-way link: all that channels, topics and RPC need of the layer below. */
export interface MessageLink<Out, In> {
  /** Incoming messages, in order. Nothing is kept for later subscribers. */
  readonly message$: Observable<In>;
  /** The current state at once, then each change. */
  readonly state$: Observable<WebSocketState>;
  /**
   * Sends the data as it is now, in call order, once. Resolves when the socket has taken it, and waits while the
   * socket is backed up or being opened. An abort withdraws a message that is still waiting.
   */
  send(data: Out, options?: AbortOptions): Promise<void>;
}

/** A state with what a status banner needs. */
export interface ConnectorStatus {
  /** The connector's state. */
  readonly state: WebSocketState;
  /** While `Reconnecting`, which retry is awaited or under way, from 1. Otherwise 0. */
  readonly attempt: number;
  /** During a retry wait, when it ends, on the scale of `Date.now()`. */
  readonly retryAt?: number;
  /** The latest failure, until a socket opens again. */
  readonly error?: SocketError;
  /** How the latest socket closed. */
  readonly lastClose?: { readonly code: number; readonly reason: string };
  /** While `Connected`, the sub-protocol that the server chose. */
  readonly protocol?: string;
}

/**
 * One share of a connector's socket. It outlives sockets: its `message$` never errors, and completes when it or the
 * connector is disposed. `from(connection)` gives its `message$`.
 */
export interface WebSocketConnection
  extends MessageLink<Sendable, WebSocketMessage>, InteropObservable<WebSocketMessage> {
  /** Subscribes to `message$`. */
  subscribe(observerOrNext?: Partial<Observer<WebSocketMessage>> | ((message: WebSocketMessage) => void)): Subscription;
  /** Whether it, or its connector, has been disposed. */
  readonly wasDisposed: boolean;
  /** Completes its streams and gives up its share of the socket. */
  dispose(): void;
  /** The same as `dispose()`, for `using`. */
  [Symbol.dispose](): void;
}

/**
 * One lazily opened socket, shared by any number of virtual connections. Its own `message$` and `send()` are lazy:
 * each subscription, or send under way, holds a virtual connection and dials if need be. That `message$` rides out
 * reconnects, and errors with the cause when the socket is lost for good.
 */
export interface WebSocketConnector extends MessageLink<Sendable, WebSocketMessage> {
  /** The current state. */
  readonly state: WebSocketState;
  /** The current status at once, then each change. */
  readonly status$: Observable<ConnectorStatus>;
  /** Failed attempts, lost sockets and failed sends. */
  readonly error$: Observable<Error>;
  /** How many connections, lazy subscriptions and waiting lazy sends hold the socket. */
  readonly activeVirtualConnections: number;
  /** Whether disposal has begun. */
  readonly wasDisposed: boolean;
  /** Resolves with a connection once `Connected`. Rejects, leaving none behind, when the retry policy gives up. */
  connect(options?: AbortOptions): Promise<WebSocketConnection>;
  /** Opens a fresh socket now, and resolves once `Connected`. Connections are kept. */
  reconnect(): Promise<void>;
  /**
   * Flushes, closes and stays closed until `connect()` or `reconnect()`. Connections are kept.
   * @param code - 1000, the default, or 3000 to 4999. An accepted socket may also give 1001, 1008, 1009 and 1011 to 1013.
   * @param reason - At most 123 bytes of UTF-8.
   */
  disconnect(code?: number, reason?: string): Promise<void>;
  /**
   * For logging out: a `disconnect()` that flushes nothing. Waiting sends, calls and RPC streams fail with `RESET`, and
   * topics forget their values. Nothing made before it is sent after it.
   */
  reset(): Promise<void>;
  /** Flushes and closes within `timeoutMs`, rejects what is still pending, and completes every stream. */
  disposeAsync(): Promise<void>;
  /** The same as `disposeAsync()`, for `await using`. */
  [Symbol.asyncDispose](): Promise<void>;
}
