import type { ClientRequestArgs, IncomingMessage } from 'node:http';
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
import { headersOf, leaveHome, retryAfterMsOf, route } from './upgrade.js';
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
  /** Whether to follow redirects. Default false. Your headers do not follow one to another origin. */
  followRedirects?: boolean;
  /** Headers to send beside those of the `headers` option, which win. */
  headers?: Record<string, string>;
  /** A Unix socket to connect through, in place of the URL's host and port. */
  socketPath?: string;
  /** Ignored by `ws`. @deprecated Give it in the URL. */
  host?: ClientRequestArgs['host'];
  /** Ignored by `ws`. @deprecated Give it in the URL. */
  hostname?: ClientRequestArgs['hostname'];
  /** Ignored by `ws`. @deprecated Give it in the URL. */
  port?: ClientRequestArgs['port'];
  /** Ignored by `ws`. @deprecated Give it in the URL. */
  path?: ClientRequestArgs['path'];
  /** Ignored by `ws`. @deprecated Give it in the URL. */
  protocol?: ClientRequestArgs['protocol'];
  /** Ignored by `ws`. @deprecated An upgrade is always a GET. */
  method?: ClientRequestArgs['method'];
  /** Ignored by `ws`. @deprecated Use the connector's `timeoutMs`. */
  timeout?: ClientRequestArgs['timeout'];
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
    const socketPath = this.#socketOptions.socketPath ?? '';
    if (typeof socketPath !== 'string') throw new TypeError('socketOptions.socketPath must be a string');
  }

  /** Dials with `ws`. */
  protected openSocket(target: SocketTarget, events: SocketEvents): RawSocket {
    const { protocols, maxMessageBytes, timeoutMs } = target;
    const { url, createConnection } = route(target.url, this.#socketOptions.socketPath ?? undefined);
    const headers = { ...this.#socketOptions.headers, ...target.headers };
    const options: NodeSocketOptions = {
      closeTimeout: Math.min(timeoutMs, LARGEST_LIMIT),
      ...this.#socketOptions,
      // An agent would make connections of its own, over TCP.
      ...(createConnection && { agent: undefined, createConnection }),
      headers,
      skipUTF8Validation: true,
      maxPayload: Math.min(maxMessageBytes, LARGEST_LIMIT),
    };
    const ws = new WebSocket(url, protocols, options);
    const socket = new WsSocket(ws, events, 'client');
    let upgrade: IncomingMessage | undefined;
    ws.on('redirect', (next, request) => {
      if (new URL(next).origin !== new URL(url).origin) leaveHome(request, next, headers, !!createConnection);
    });
    ws.once('upgrade', (response) => (upgrade = response));
    ws.once('open', () => socket.open(upgrade?.socket, upgrade && headersOf(upgrade)));
    ws.once('unexpected-response', (_request, response) =>
      events.close({
        status: response.statusCode,
        headers: headersOf(response),
        retryAfterMs: retryAfterMsOf(response),
      }),
    );
    return socket;
  }
}
