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
import { headersOf, prepareCrossOriginRedirect, resolveEndpoint, retryAfterMsOf } from './upgrade.js';
import { limitsFor, MAX_INT32 } from './wsLimits.js';
import { WsSocket } from './WsSocket.js';

/** The options that are passed on to `ws`: its own, and those of `http.request` and `tls.connect`. */
export interface NodeSocketOptions extends ClientRequestArgs, SecureContextOptions {
  /** Whether to refuse a certificate that cannot be verified. Default true. */
  rejectUnauthorized?: boolean;
  /** The server name to request in the TLS handshake (SNI), and to verify the certificate against. */
  servername?: string;
  /** Whether and how to compress messages. Compression is on by default if the server supports it. */
  perMessageDeflate?: boolean | object;
  /** The `Origin` header. */
  origin?: string;
  /** Whether to follow redirects. Default false. Your headers are not sent to a different origin. */
  followRedirects?: boolean;
  /** Extra headers for the upgrade request. The connector's own `headers` option takes precedence. */
  headers?: Record<string, string>;
  /** The path of a Unix socket to connect to, instead of the URL's host and port. */
  socketPath?: string;
  /** Ignored by `ws`. @deprecated Put the host in the URL. */
  host?: ClientRequestArgs['host'];
  /** Ignored by `ws`. @deprecated Put the host name in the URL. */
  hostname?: ClientRequestArgs['hostname'];
  /** Ignored by `ws`. @deprecated Put the port in the URL. */
  port?: ClientRequestArgs['port'];
  /** Ignored by `ws`. @deprecated Put the path in the URL. */
  path?: ClientRequestArgs['path'];
  /** Ignored by `ws`. @deprecated Put the protocol in the URL. */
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
  /** Options for `ws`, such as an agent, TLS and compression. Use `maxMessageBytes` instead of its `maxPayload`. */
  socketOptions?: NodeSocketOptions;
}

/**
 * A WebSocket connector for Node, built on the `ws` package. Messages sent in the same tick are written in batches.
 *
 * @example
 * ```ts
 * import { backoff } from 'rx-socket-connector';
 * import { NodeWebSocketConnector } from 'rx-socket-connector/node';
 *
 * const connector = new NodeWebSocketConnector('wss://example.com/live', {
 *   headers: async () => ({ authorization: `Bearer ${await getToken()}` }),
 *   reconnectAfterMs: backoff(),
 * });
 *
 * // The first subscriber opens the socket.
 * connector.message$.subscribe((message) => console.log(message));
 * await connector.send('hello');
 * ```
 */
export class NodeWebSocketConnector extends WebSocketConnectorBase {
  readonly #socketOptions: NodeSocketOptions;

  /** Does not open a socket. If an option is invalid, throws a `TypeError` or `RangeError` that names the option. */
  constructor(url: Provider<string | URL>, options: NodeWebSocketOptions = {}) {
    super(url, options);
    this.#socketOptions = options.socketOptions ?? {};
    if (typeof this.#socketOptions !== 'object') throw new TypeError('socketOptions must be an object');
    const socketPath = this.#socketOptions.socketPath ?? '';
    if (typeof socketPath !== 'string') throw new TypeError('socketOptions.socketPath must be a string');
  }

  /** Starts a connection attempt with `ws`. */
  protected openSocket(target: SocketTarget, events: SocketEvents): RawSocket {
    const { protocols, maxMessageBytes, timeoutMs } = target;
    const { url, createConnection } = resolveEndpoint(target.url, this.#socketOptions.socketPath ?? undefined);
    const headers = { ...this.#socketOptions.headers, ...target.headers };
    const options: NodeSocketOptions = {
      ...limitsFor(target),
      ...this.#socketOptions,
      // For a Unix socket the agent is removed, because an agent would open its own TCP connection instead.
      ...(createConnection && { agent: undefined, createConnection }),
      headers,
      maxPayload: Math.min(maxMessageBytes, MAX_INT32),
    };
    const ws = new WebSocket(url, protocols, options);
    const socket = new WsSocket(ws, events, timeoutMs);
    let upgrade: IncomingMessage | undefined;
    ws.on('redirect', (location, request) => {
      if (new URL(location).origin === new URL(url).origin) return;
      prepareCrossOriginRedirect(request, location, headers, !!createConnection);
    });
    ws.once('upgrade', (response) => (upgrade = response));
    ws.once('open', () => socket.open(upgrade?.socket, true, upgrade && headersOf(upgrade)));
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
