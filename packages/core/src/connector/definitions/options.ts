import type { Observable } from 'rxjs';
import type { ZoneLike } from '../../support/Zone.js';
import type { ResponseHeaders, SocketError } from './SocketError.js';
import type { WebSocketConnection, WebSocketMessage } from './types.js';

/** A value, or a way to get one. It is asked again for every attempt; of an Observable, the first value counts. */
export type Provider<T> = T | Observable<T> | (() => T | Promise<T> | Observable<T>);

/** Query parameters. One that is `undefined` or `null` is left out. */
export type QueryParams = Readonly<Record<string, string | number | boolean | null | undefined>>;

/** Says how many milliseconds to wait before retry number `tries`, which starts at 1, or `undefined` to give up. */
export type ReconnectPolicy = (tries: number, cause: SocketError) => number | undefined;

/** What a {@link Handshake} is given beside its connection. */
export interface HandshakeContext {
  /** Aborts when the attempt is abandoned. */
  readonly signal: AbortSignal;
  /** Keeps a frame that the handshake has seen for the application too. */
  readonly pass: (frame: WebSocketMessage) => void;
  /** In Node, those of the response that accepted the upgrade. Not enumerable, so that a log shows no cookie. */
  readonly headers?: ResponseHeaders;
}

/**
 * Runs on each new socket before `Connected`, with the socket to itself. A frame that comes while it has no subscriber
 * waits for its next subscriber, or else for the application. If it throws, the attempt fails.
 */
export type Handshake = (connection: WebSocketConnection, context: HandshakeContext) => Promise<void>;

/** A connector's options. An invalid one throws from the constructor. */
export interface WebSocketOptions {
  /** Sub-protocols to offer. */
  protocols?: Provider<string | readonly string[]>;
  /** Query parameters, encoded and merged into the URL's own. */
  params?: Provider<QueryParams>;
  /** Headers of the upgrade request. Browsers cannot send them, so the browser's connector refuses this option. */
  headers?: Provider<Readonly<Record<string, string>>>;
  /** How long the socket stays open after the last connection leaves. Default 10,000; `Infinity` keeps it. */
  idleTimeoutMs?: number;
  /**
   * Retries after a failure, clamped to 10, waiting exactly 1, 2, 4, 8, 16, 30, 30… seconds. A close with 1000 or no
   * code is not a failure. Default 0.
   */
  reconnectAttempts?: number;
  /**
   * Replaces `reconnectAttempts`, and is asked after every close that we did not request. See {@link backoff}.
   * If it throws, or returns no valid delay, the connector gives up and says why.
   */
  reconnectAfterMs?: ReconnectPolicy;
  /** The limit on one attempt (providers, dial and handshake together), and on closing. Default 10,000. */
  timeoutMs?: number;
  /** Runs on each new socket before `Connected`. See {@link stagedLogin}. */
  handshake?: Handshake;
  /** The silence after which a heartbeat is sent. Off by default, or 30,000 once `heartbeatPayload` is set. */
  heartbeatIntervalMs?: number;
  /** The further silence after which the link is dead, with `TIMEOUT`. Default `timeoutMs`. */
  heartbeatTimeoutMs?: number;
  /**
   * Makes a heartbeat. By default Node sends a protocol ping, and others a JSON `heartbeat` event with a `ref`. With
   * `null` nothing is sent, and the interval plus the timeout of silence is a dead link.
   */
  heartbeatPayload?: (() => WebSocketMessage) | null;
  /**
   * Sends the heartbeat this often, however busy the link is, for a server that drops a silent client. A function is
   * asked after each handshake, and may give `undefined` for none. Off by default.
   */
  keepAliveMs?: number | (() => number | undefined);
  /** Gives the reply to a server's ping, or `undefined` for any other frame. An answered frame is kept from `message$`. */
  answerPing?: (frame: WebSocketMessage) => WebSocketMessage | undefined;
  /** Picks out frames to keep from `message$`. By default, those that carry the default payload's `ref`. */
  isHeartbeatReply?: (frame: WebSocketMessage) => boolean;
  /**
   * The bound on what waits to be sent, offline or behind a slow reader; past it a send rejects with `BUFFER_FULL`.
   * Default 64 MiB; 0 lets nothing wait. An empty message counts as one byte.
   */
  sendBufferBytes?: number;
  /**
   * At most this many frames go out in any such time, and the rest wait in the send buffer. Heartbeats, answers to
   * pings and the handshake's frames count, but never wait. By default there is no limit.
   */
  sendRate?: { readonly messages: number; readonly perMs: number };
  /** A larger incoming message fails the socket with `MESSAGE_TOO_BIG`. Default 64 MiB. */
  maxMessageBytes?: number;
  /**
   * For a protocol that is a stream of bytes, where a frame may hold several messages or part of one. It gives the
   * length of the first whole message, or 0 if more must come. Text is measured as UTF-8. A throw fails the socket.
   */
  messageLength?: (bytes: Uint8Array) => number;
  /** Angular's `NgZone`: timers and sockets run outside it, and emissions inside. */
  zone?: ZoneLike;
  /** Sees every text and binary frame, heartbeats and the handshake included, but no protocol ping. For debugging. */
  onFrame?: (direction: 'in' | 'out', frame: WebSocketMessage) => void;
  /** Hears of each change of status, each error and each heartbeat, and never of a query string or header value. */
  logger?: (kind: 'state' | 'error' | 'heartbeat', message: string, data?: unknown) => void;
}

/** The options that still apply where there is no URL to dial. */
export type LinkOptions = Omit<WebSocketOptions, 'protocols' | 'params' | 'headers'>;
