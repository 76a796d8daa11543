import type { Observable } from 'rxjs';
import type { ZoneLike } from '../../support/Zone.js';
import type { ResponseHeaders, SocketError } from './SocketError.js';
import type { WebSocketConnection, WebSocketMessage } from './types.js';

/**
 * A value, or a function or Observable that supplies it for each connection attempt. An Observable's first value is
 * used.
 */
export type Provider<T> = T | Observable<T> | (() => T | Promise<T> | Observable<T>);

/** Query parameters. A parameter that is `undefined` or `null` is left out. */
export type QueryParams = Readonly<Record<string, string | number | boolean | null | undefined>>;

/** Returns the delay in milliseconds before retry number `tries`, counted from 1, or `undefined` to give up. */
export type ReconnectPolicy = (tries: number, cause: SocketError) => number | undefined;

/** The second argument of a {@link Handshake}. */
export interface HandshakeContext {
  /** Aborts when the attempt is abandoned. */
  readonly signal: AbortSignal;
  /** Passes a frame that the handshake has read on to the application, which gets it after the handshake. */
  readonly pass: (frame: WebSocketMessage) => void;
  /**
   * In Node, the headers of the upgrade response. It is not enumerable, so logging the context does not show cookies.
   */
  readonly headers?: ResponseHeaders;
}

/**
 * Runs on each new socket before the state becomes `Connected`, and is the socket's only user until it finishes. Frames
 * are kept until the handshake subscribes, and any that it never reads go to the application. If it throws, the attempt
 * fails.
 */
export type Handshake = (connection: WebSocketConnection, context: HandshakeContext) => Promise<void>;

// A new option is validated and given its default in settings.ts.
/** A connector's options. The constructor throws if an option is invalid. */
export interface WebSocketOptions {
  /** Sub-protocols to offer. */
  protocols?: Provider<string | readonly string[]>;
  /** Query parameters, encoded and merged into the URL's own. */
  params?: Provider<QueryParams>;
  /** Headers of the upgrade request. Browsers cannot send them, so the browser connector throws for this option. */
  headers?: Provider<Readonly<Record<string, string>>>;
  /** How long the socket stays open after its last user has gone. Default 10,000. `Infinity` keeps it open. */
  idleTimeoutMs?: number;
  /**
   * How many times to retry after a failure, up to 10. The delays are 1, 2, 4, 8, 16 and then 30 seconds. A close with
   * code 1000 or with no code is not a failure, and is not retried. Default 0.
   */
  reconnectAttempts?: number;
  /**
   * The retry policy, such as {@link backoff}. It replaces `reconnectAttempts`, and is called after every close that
   * you did not request, unless nothing is using the socket or a retry cannot help. If it throws or returns an invalid
   * delay, the connector gives up and reports that too.
   */
  reconnectAfterMs?: ReconnectPolicy;
  /** The time limit for one attempt, including providers and the handshake, and for a close. Default 10,000. */
  timeoutMs?: number;
  /** Runs on each new socket before `Connected`. See {@link stagedLogin}. */
  handshake?: Handshake;
  /**
   * Sends a heartbeat after this long with no incoming data. Off by default, or 30,000 if `heartbeatPayload` is set.
   */
  heartbeatIntervalMs?: number;
  /** How long to wait for any data after a heartbeat before the socket fails with `TIMEOUT`. Default `timeoutMs`. */
  heartbeatTimeoutMs?: number;
  /**
   * Creates the heartbeat frame. By default Node sends a protocol ping, and other transports send a JSON `heartbeat`
   * event with a `ref`. With `null` nothing is sent, and the socket fails if it is silent for the interval plus the
   * timeout.
   */
  heartbeatPayload?: (() => WebSocketMessage) | null;
  /**
   * Sends the heartbeat at this interval even while data is arriving, for servers that drop silent clients. A function
   * is called after each handshake, and may return `undefined` for no keep-alives. Off by default.
   */
  keepAliveMs?: number | (() => number | undefined);
  /** Returns the reply to a server's ping, or `undefined` for any other frame. `message$` does not emit the ping. */
  answerPing?: (frame: WebSocketMessage) => WebSocketMessage | undefined;
  /**
   * Identifies heartbeat replies, which `message$` does not emit. By default, frames with the default payload's `ref`.
   */
  isHeartbeatReply?: (frame: WebSocketMessage) => boolean;
  /**
   * How much may wait to be sent while the socket is closed or backed up. Beyond that, a send rejects with
   * `BUFFER_FULL`. Default 64 MiB. With 0, nothing is buffered. An empty message counts as one byte. RPC answers and
   * stream items are counted separately: up to 64 MiB of them may wait, if each fits within this limit.
   */
  sendBufferBytes?: number;
  /**
   * Sends at most `messages` frames in any `perMs` window. The rest wait in the send buffer. Heartbeats, replies to
   * pings and handshake frames count towards the limit, but never wait. By default there is no limit.
   */
  sendRate?: { readonly messages: number; readonly perMs: number };
  /** A larger incoming message fails the socket with `MESSAGE_TOO_BIG`. Default 64 MiB. */
  maxMessageBytes?: number;
  /**
   * For protocols in which a frame may hold several messages, or part of one. Return the length in bytes of the first
   * complete message, or 0 if more data is needed. Text is passed as UTF-8. If this throws, the socket fails.
   */
  messageLength?: (bytes: Uint8Array) => number;
  /** Angular's `NgZone`. The connector's timers and sockets then run outside the zone, and subscribers inside it. */
  zone?: ZoneLike;
  /** For debugging. Is called with every text and binary frame, including heartbeats and the handshake. */
  onFrame?: (direction: 'in' | 'out', frame: WebSocketMessage) => void;
  /** Is called for each status change, error and heartbeat. Query strings and header values are never included. */
  logger?: (kind: 'state' | 'error' | 'heartbeat', message: string, data?: unknown) => void;
}

/** The options of a connector that has no URL, such as one over a `MessagePort`. */
export type LinkOptions = Omit<WebSocketOptions, 'protocols' | 'params' | 'headers'>;
