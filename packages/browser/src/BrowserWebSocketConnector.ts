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
  /** Any standard WebSocket class. By default, the global one. */
  WebSocketCtor?: new (url: string, protocols: string[]) => WebSocketLike;
}

/**
 * A connector for pages and workers, safe to construct during server-side rendering. Relative and `http(s)` URLs work.
 * Coming back online, or back to the tab, cuts a retry wait short and sends the heartbeat early. A page that
 * comes back from the back/forward cache gets a new socket.
 */
export class BrowserWebSocketConnector extends WebSocketConnectorBase {
  readonly #options: BrowserWebSocketOptions;

  /** Opens nothing. Throws a `TypeError` or `RangeError` that names an invalid option. */
  constructor(url: Provider<string | URL>, options: BrowserWebSocketOptions = {}) {
    super(url, options);
    const { headers, WebSocketCtor, zone } = (this.#options = { ...options });
    if (headers) throw new TypeError('Browsers cannot send headers: use params, protocols or a handshake');
    if (WebSocketCtor && typeof WebSocketCtor !== 'function') throw new TypeError('WebSocketCtor must be a class');

    // The page refers to the connector only while it is in use, so an idle one can be collected.
    const watch = (): (() => void) =>
      watchPage(
        () => this.wake(),
        () => this.#restored(),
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

  /** The page's address. With no WebSocket either, any base will do, as `openSocket` has the more useful error. */
  protected override baseUrl(): string | undefined {
    return scope.document?.baseURI ?? scope.location?.href ?? (this.#socketClass() ? undefined : 'ws://none.invalid');
  }

  /** Dials with the standard WebSocket. */
  protected openSocket({ url, protocols }: SocketTarget, events: SocketEvents): RawSocket {
    const Socket = this.#socketClass();
    if (Socket) return new BrowserSocket(new Socket(url, protocols), events, this.#options.zone);
    const error = new Error('there is no WebSocket here; pass WebSocketCtor, or use rx-socket-connector/node');
    events.close({ error, final: true });
    throw error;
  }

  /** The browser closed the socket when it cached the page, but says so only later, and until then it looks open. */
  #restored(): void {
    if (this.state === WebSocketState.Connected) void this.reconnect();
    else this.wake();
  }

  #socketClass(): BrowserWebSocketOptions['WebSocketCtor'] {
    return this.#options.WebSocketCtor ?? scope.WebSocket;
  }
}
