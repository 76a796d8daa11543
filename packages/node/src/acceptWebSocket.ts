import type { Duplex } from 'node:stream';
import {
  type LinkOptions,
  type RawSocket,
  type SocketEvents,
  type SocketTarget,
  type WebSocketConnector,
  WebSocketConnectorBase,
} from 'rx-socket-connector';
import { type WsLike, WsSocket } from './WsSocket.js';

/** The options of {@link acceptWebSocket}: those of a connector, less the ones about dialling and idling. */
export type AcceptOptions = Omit<LinkOptions, 'idleTimeoutMs' | 'reconnectAttempts' | 'reconnectAfterMs'>;

const LARGEST_PACK = 65_536;

class AcceptedConnector extends WebSocketConnectorBase {
  readonly #ws: WsLike;
  readonly #tcp: Duplex | undefined;

  constructor(ws: WsLike, tcp: Duplex | undefined, options: AcceptOptions | undefined) {
    super('ws://accepted.invalid', options);
    this.#ws = ws;
    this.#tcp = tcp;
    this.adoptSocket();
  }

  protected openSocket(_target: SocketTarget, events: SocketEvents): RawSocket {
    const socket = new WsSocket(this.#ws, events, 'server');
    if (this.#ws.readyState > 1) events.close({ error: new Error('the socket had already closed') });
    else socket.open(this.#tcp);
    return socket;
  }
}

/**
 * Wraps the server's end of a `ws` connection as a connector. It is already `Connected` (or, given a `handshake`, once
 * that is done), is never idle-closed or redialled, is disposed when the socket closes, and answers the default
 * heartbeat. Subscribe in the same tick to miss no frame.
 * @param socket - From the server's `connection` event.
 * @param request - From the same event. With it, writes are batched.
 * @param options - Heartbeat, bounds and logging.
 */
export function acceptWebSocket(
  socket: WsLike,
  request?: { readonly socket: Duplex },
  options?: AcceptOptions,
): WebSocketConnector {
  if (typeof socket?.terminate !== 'function' || socket.readyState === 0) {
    throw new TypeError("socket must be a `ws` WebSocket, from a server's connection event");
  }
  if (request && typeof request.socket?.cork !== 'function') {
    throw new TypeError("request must be the connection event's request; options are the third argument");
  }
  return new AcceptedConnector(socket, request?.socket, withinMaxPayload(socket, options));
}

/** A stream's reader asks for packs as large as its `maxMessageBytes`, so that must know of the server's own limit. */
function withinMaxPayload(
  socket: WsLike & { readonly _receiver?: { readonly _maxPayload?: number } },
  options: AcceptOptions | undefined,
): AcceptOptions | undefined {
  const maxPayload = socket._receiver?._maxPayload;
  const isLower = maxPayload && maxPayload < (options?.maxMessageBytes ?? LARGEST_PACK);
  // With `messageLength`, a message may span frames.
  return isLower && !options?.messageLength ? { ...options, maxMessageBytes: maxPayload } : options;
}
