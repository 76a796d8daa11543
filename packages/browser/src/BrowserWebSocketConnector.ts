import {
  type Provider,
  type RawSocket,
  type SocketEvents,
  type SocketTarget,
  WebSocketConnectorBase,
  type WebSocketOptions,
  WebSocketState,
} from 'rx-socket-connector';
import { BrowserSocket, type WebSocketLike } from './BrowserSocket.js';
import { watchPage } from './watchPage.js';

const scope: Partial<typeof globalThis> = globalThis;

/** The options of {@link BrowserWebSocketConnector}. */
export interface BrowserWebSocketOptions extends WebSocketOptions {
  /** A class that implements the standard WebSocket API. Defaults to the global `WebSocket`. */
  WebSocketCtor?: new (url: string, protocols: string[]) => WebSocketLike;
}

/**
 * A WebSocket connector for pages and workers. It accepts relative and `http(s)` URLs, and is safe to construct during
 * server-side rendering.
 *
 * When the browser comes back online or the tab becomes visible, the connector skips any remaining retry delay and
 * sends its heartbeat early. It also sends the heartbeat early when the browser goes offline. When the page is restored
 * from the back/forward cache, the connector opens a new socket.
 *
 * @example
 * ```ts
 * import { backoff } from 'rx-socket-connector';
 * import { BrowserWebSocketConnector } from 'rx-socket-connector/browser';
 *
 * const connector = new BrowserWebSocketConnector('/live', { reconnectAfterMs: backoff() });
 *
 * // The first subscriber opens the socket.
 * connector.message$.subscribe((message) => console.log(message));
 * await connector.send('hello');
 * ```
 */
export class BrowserWebSocketConnector extends WebSocketConnectorBase {
  readonly #options: BrowserWebSocketOptions;

  /** Does not open a socket. If an option is invalid, throws a `TypeError` or `RangeError` that names the option. */
  constructor(url: Provider<string | URL>, options: BrowserWebSocketOptions = {}) {
    super(url, options);
    this.#options = { ...options };
    const { headers, WebSocketCtor, zone } = this.#options;
    if (headers) throw new TypeError('Browsers cannot send headers: use params, protocols or a handshake');
    if (WebSocketCtor && typeof WebSocketCtor !== 'function') throw new TypeError('WebSocketCtor must be a class');

    // The page's listeners hold a reference to the connector. They are attached only while the connector is in use, so
    // that an idle connector can be garbage-collected.
    const watch = (): (() => void) =>
      watchPage(
        () => this.wake(),
        () => this.#onPageRestored(),
        () => this.#onOffline(),
      );
    let unwatch: (() => void) | undefined;
    this.state$.subscribe((state) => {
      if (state === WebSocketState.Connecting) unwatch ??= zone ? zone.runOutsideAngular(watch) : watch();
      else if (state === WebSocketState.Disconnected || state === WebSocketState.Disposed) {
        unwatch?.();
        unwatch = undefined;
      }
    });
  }

  /**
   * Resolves relative URLs against the address of the page or worker. If there is no address and no WebSocket class, as
   * in a server-side render, a placeholder lets the attempt reach `openSocket`, which reports the more useful error.
   */
  protected override baseUrl(): string | undefined {
    return scope.document?.baseURI ?? scope.location?.href ?? (this.#socketClass() ? undefined : 'ws://none.invalid');
  }

  /** Starts a connection attempt with the standard WebSocket API. */
  protected openSocket({ url, protocols }: SocketTarget, events: SocketEvents): RawSocket {
    const Socket = this.#socketClass();
    if (Socket) return new BrowserSocket(new Socket(url, protocols), events, this.#options.zone);
    const error = new Error('there is no WebSocket here; pass WebSocketCtor, or use rx-socket-connector/node');
    events.close({ error, final: true });
    throw error;
  }

  /**
   * The browser closes the socket when it puts the page in the back/forward cache, but fires `close` only some time
   * after the page is restored. Until then the socket looks open, so it is replaced without waiting for that event.
   */
  #onPageRestored(): void {
    if (this.state === WebSocketState.Connected) void this.reconnect();
    else this.wake();
  }

  /** A socket can look open long after the network has gone. An early heartbeat finds out whether it still works. */
  #onOffline(): void {
    if (this.state === WebSocketState.Connected) this.wake();
  }

  #socketClass(): BrowserWebSocketOptions['WebSocketCtor'] {
    return this.#options.WebSocketCtor ?? scope.WebSocket;
  }
}
