import type { Duplex } from 'node:stream';
import {
  type LinkOptions,
  type RawSocket,
  type SocketEvents,
  type SocketTarget,
  type WebSocketConnector,
  WebSocketConnectorBase,
} from 'rx-socket-connector';
import { EarlyFrames } from './EarlyFrames.js';
import type { WsLike } from './WsLike.js';
import { applyLimits, type WsInternals } from './wsLimits.js';
import { WsSocket } from './WsSocket.js';

/** The options of {@link acceptWebSocket}: a connector's options, except those for connecting, retrying and idling. */
export type AcceptOptions = Omit<LinkOptions, 'idleTimeoutMs' | 'reconnectAttempts' | 'reconnectAfterMs'>;

const CONNECTING = 0;
const OPEN = 1;
/** The largest pack (several stream items in one message) that a stream's reader ever asks for. */
const MAX_PACK_BYTES = 65_536;
/** A paused socket is checked for signs of life four times in each heartbeat timeout, and at least this often. */
const MAX_PAUSED_POLL_MS = 250;

/** A server's `ws` socket, with its private reference to the underlying stream. */
type ServerSocket = WsLike & WsInternals & { readonly _socket?: Duplex };

class AcceptedConnector extends WebSocketConnectorBase {
  readonly #ws: ServerSocket;
  readonly #tcp: Duplex | undefined;
  readonly #heartbeatTimeoutMs: number | undefined;
  readonly #earlyFrames = new EarlyFrames(this);

  constructor(ws: WsLike, tcp: Duplex | undefined, options: AcceptOptions | undefined) {
    super('ws://accepted.invalid', options);
    this.#ws = ws;
    this.#tcp = tcp;
    this.#heartbeatTimeoutMs = options?.heartbeatTimeoutMs;
    this.adoptSocket(this.#earlyFrames);
  }

  protected openSocket(target: SocketTarget, events: SocketEvents): RawSocket {
    const ws = this.#ws;
    const pausedPollMs = Math.min(MAX_PAUSED_POLL_MS, (this.#heartbeatTimeoutMs ?? target.timeoutMs) / 4);
    const socket = new WsSocket(ws, events, target.timeoutMs, { earlyFrames: this.#earlyFrames, pausedPollMs });
    applyLimits(ws, target);
    if (ws.readyState > OPEN) events.close({ error: new Error('the socket had already closed') });
    else socket.open(this.#tcp ?? ws._socket, !!this.#tcp);
    return socket;
  }
}

/**
 * Wraps the server's end of a `ws` connection as a connector. Call it in the `connection` event's own tick.
 *
 * You may then await something before you listen. Messages are kept for the first listener for up to `timeoutMs`.
 *
 * The connector is `Connected` at once or, if you give a `handshake`, as soon as the handshake completes. It answers
 * the default heartbeat, never closes for being idle, never reconnects, and is disposed when the socket closes.
 *
 * @param socket - The socket from the server's `connection` event.
 * @param request - The request from the same event. Passing it enables write batching.
 * @param options - Options such as the heartbeat, size limits and logging.
 *
 * @example
 * ```ts
 * import { createPeer } from 'rx-socket-connector';
 * import { acceptWebSocket } from 'rx-socket-connector/node';
 * import { WebSocketServer } from 'ws';
 *
 * const server = new WebSocketServer({ host: '127.0.0.1', port: 8080 });
 * server.on('connection', (socket, request) => {
 *   const peer = createPeer(acceptWebSocket(socket, request));
 *   peer.perform('ping', () => 'pong');
 * });
 * ```
 */
export function acceptWebSocket(
  socket: WsLike,
  request?: { readonly socket: Duplex },
  options?: AcceptOptions,
): WebSocketConnector {
  if (typeof socket?.terminate !== 'function' || socket.readyState === CONNECTING) {
    throw new TypeError("socket must be a `ws` WebSocket, from a server's connection event");
  }
  if (request && typeof request.socket?.cork !== 'function') {
    throw new TypeError("request must be the connection event's request; options are the third argument");
  }
  return new AcceptedConnector(socket, request?.socket, limitToMaxPayload(socket, options));
}

/**
 * Lowers `maxMessageBytes` to the `ws` server's `maxPayload` where that matters. A stream's reader asks for packs of up
 * to `maxMessageBytes`, and `ws` would fail the socket on receiving a pack that is larger than `maxPayload`.
 */
function limitToMaxPayload(socket: ServerSocket, options: AcceptOptions | undefined): AcceptOptions | undefined {
  const maxPayload = socket._receiver?._maxPayload;
  const isLower = maxPayload && maxPayload < (options?.maxMessageBytes ?? MAX_PACK_BYTES);
  // With `messageLength`, a message may span several frames, so it may be larger than `maxPayload`.
  return isLower && !options?.messageLength ? { ...options, maxMessageBytes: maxPayload } : options;
}
