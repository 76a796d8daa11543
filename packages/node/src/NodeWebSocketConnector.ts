import type { ClientRequestArgs } from 'node:http';
import type { Duplex } from 'node:stream';
import type { SecureContextOptions } from 'node:tls';
import {
  type Provider,
  type RawSocket,
  type SocketEvents,
  type SocketTarget,
  WebSocketConnectorBase,
  type WebSocketOptions,
} from 'rx-socket-connector';
import WebSocket from 'ws';
import { WsSocket } from './WsSocket.js';

/** `ws` needs its limits to fit a 32-bit integer. */
const LARGEST_LIMIT = 2 ** 31 - 1;

/** What is passed on to `ws`: its own options, and those of `http.request` and `tls.connect`. */
export interface NodeSocketOptions extends ClientRequestArgs, SecureContextOptions {
  /** Whether to refuse a certificate that cannot be verified. Default true. */
  rejectUnauthorized?: boolean;
  /** The name to ask for, and to verify, in TLS. */
  servername?: string;
  /** Compression: on by default, where the server agrees. */
  perMessageDeflate?: boolean | object;
  /** The `Origin` header. */
  origin?: string;
  /** Whether to follow redirects. Default false. */
  followRedirects?: boolean;
  /** Headers to send beside those of the `headers` option, which win. */
  headers?: Record<string, string>;
  /** Any other option of `ws`. */
  [option: string]: unknown;
}

/** The options of {@link NodeWebSocketConnector}. */
export interface NodeWebSocketOptions extends WebSocketOptions {
  /** Passed to `ws`: agent, TLS, compression. `maxMessageBytes` takes the place of its `maxPayload`. */
  socketOptions?: NodeSocketOptions;
}

/** A connector for Node, on `ws`. It batches the writes of each tick. */
export class NodeWebSocketConnector extends WebSocketConnectorBase {
  readonly #socketOptions: NodeSocketOptions;

  /** Opens nothing. Throws a `TypeError` or `RangeError` that names an invalid option. */
  constructor(url: Provider<string | URL>, options: NodeWebSocketOptions = {}) {
    super(url, options);
    this.#socketOptions = options.socketOptions ?? {};
    if (typeof this.#socketOptions !== 'object') throw new TypeError('socketOptions must be an object');
  }

  /** Dials with `ws`. */
  protected openSocket(target: SocketTarget, events: SocketEvents): RawSocket {
    const { url, protocols, headers, maxMessageBytes, timeoutMs } = target;
    const options: NodeSocketOptions = {
      closeTimeout: Math.min(timeoutMs, LARGEST_LIMIT),
      ...this.#socketOptions,
      headers: { ...this.#socketOptions.headers, ...headers },
      skipUTF8Validation: true,
      maxPayload: Math.min(maxMessageBytes, LARGEST_LIMIT),
    };
    const ws = new WebSocket(url, protocols, options);
    const socket = new WsSocket(ws, events, 'client');
    let tcp: Duplex | undefined;
    ws.once('upgrade', (response) => (tcp = response.socket));
    ws.once('open', () => socket.open(tcp));
    ws.once('unexpected-response', (_request, response) => events.close({ status: response.statusCode }));
    return socket;
  }
}
