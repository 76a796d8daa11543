import { AsyncDisposableBase } from '@tsdotnet/disposable';
import { lastValueFrom, type Observable } from 'rxjs';
import { check } from '../support/checks.js';
import { ASYNC_DISPOSE } from '../support/disposal.js';
import { markHandled } from '../support/promises.js';
import { ConnectorEvents } from './connection/ConnectorEvents.js';
import { ConnectorLink } from './ConnectorLink.js';
import { exceeds } from './definitions/frames.js';
import type { Provider, WebSocketOptions } from './definitions/options.js';
import { toSettings, unknownOptions } from './definitions/settings.js';
import type { RawSocket, SocketEvents, SocketTarget } from './definitions/transport.js';
import type {
  AbortOptions,
  ConnectorStatus,
  Sendable,
  WebSocketConnection,
  WebSocketConnector,
  WebSocketMessage,
} from './definitions/types.js';
import type { WebSocketState } from './definitions/WebSocketState.js';
import { OwnLink, registerLink } from './link/linkOf.js';
import { statesOf } from './link/LinkState.js';
import { Heartbeat } from './socket/Heartbeat.js';
import { LargestFrame } from './socket/LargestFrame.js';
import { RateLimiter } from './socket/RateLimiter.js';
import { TargetResolver } from './socket/TargetResolver.js';

const LONGEST_REASON_BYTES = 123;
/** Going away, policy violation, too big, internal error, restart, and try again later. */
const SERVER_CODES = [1001, 1008, 1009, 1011, 1012, 1013];

/** A whole {@link WebSocketConnector} but for the raw socket. A transport extends it, and adds `openSocket`. */
export abstract class WebSocketConnectorBase extends AsyncDisposableBase implements WebSocketConnector {
  /** Incoming frames. Each subscription holds the socket, and errors with the cause when that is lost for good. */
  readonly message$: Observable<WebSocketMessage>;
  /** The current state at once, then each change. */
  readonly state$: Observable<WebSocketState>;
  /** The current status at once, then each change. */
  readonly status$: Observable<ConnectorStatus>;
  /** Failed attempts, lost sockets and failed sends. */
  readonly error$: Observable<Error>;
  readonly #announcer: ConnectorEvents;
  readonly #sharing: ConnectorLink;

  /** Opens nothing. Throws a `TypeError` or `RangeError` that names an invalid option. */
  constructor(url: Provider<string | URL>, options: WebSocketOptions = {}) {
    super();
    const settings = toSettings(options);
    const announcer = (this.#announcer = new ConnectorEvents(settings));
    this.#sharing = new ConnectorLink({
      settings,
      announcer,
      targets: new TargetResolver(url, settings, (href) => this.#resolveUrl(href)),
      heartbeats: new Heartbeat(settings, announcer),
      largest: new LargestFrame(),
      rate: settings.sendRate && new RateLimiter(settings.sendRate),
      openSocket: (target, events) => this.openSocket(target, events),
    });
    this.message$ = this.#sharing.message$;
    this.state$ = statesOf(announcer);
    this.status$ = announcer.statuses.observable;
    this.error$ = announcer.errors.observable;
    registerLink(this, new OwnLink(this, announcer, this.#sharing));
    if (!settings.logger) return;
    for (const name of unknownOptions(options)) announcer.log('error', `"${name}" is not an option of the connector`);
  }

  /** Keeps Vue from wrapping it in a proxy, through which private fields cannot be reached. */
  get [Symbol.toStringTag](): string {
    return 'WebSocketConnector';
  }

  /** The current state. */
  get state(): WebSocketState {
    return this.#announcer.status.state;
  }

  /** How many connections, lazy subscriptions and waiting lazy sends hold the socket. */
  get activeVirtualConnections(): number {
    return this.wasDisposed ? 0 : this.#sharing.leases;
  }

  /** Resolves with a connection once `Connected`. Rejects, leaving none behind, when the retry policy gives up. */
  connect(options?: AbortOptions): Promise<WebSocketConnection> {
    return this.#sharing.connect(options?.signal);
  }

  /** Sends a frame, dialling if need be. Resolves when the socket has taken it. */
  send(data: Sendable, options?: AbortOptions): Promise<void> {
    return this.#sharing.send(data, options);
  }

  /** Opens a fresh socket now, and resolves once `Connected`. Connections are kept. It need not be awaited. */
  reconnect(): Promise<void> {
    return markHandled(this.#sharing.reconnect());
  }

  /**
   * Flushes, closes and stays closed until `connect()` or `reconnect()`. Connections are kept.
   * @param code - 1000, or 3000 to 4999. An accepted socket may also give 1001, 1008, 1009 and 1011 to 1013.
   * @param reason - At most 123 bytes of UTF-8.
   */
  async disconnect(code = 1000, reason = ''): Promise<void> {
    check(typeof code === 'number', 'The close code', 'a number');
    check(typeof reason === 'string', 'The close reason', 'a string');
    const standard = this.#sharing.accepted ? [1000, ...SERVER_CODES] : [1000];
    if (!standard.includes(code) && !(Number.isInteger(code) && code >= 3000 && code <= 4999)) {
      throw new RangeError(`The close code must be ${standard.join(', ')} or 3000 to 4999, not ${code}`);
    }
    if (exceeds(reason, LONGEST_REASON_BYTES)) {
      throw new RangeError(`The close reason must be at most ${LONGEST_REASON_BYTES} bytes`);
    }
    await this.#sharing.disconnect(code, reason);
  }

  /**
   * For logging out: a `disconnect()` that flushes nothing. Waiting sends, calls and RPC streams fail with `RESET`, and
   * topics forget their values. Nothing made before it is sent after it.
   */
  reset(): Promise<void> {
    return this.#sharing.reset();
  }

  /** Flushes and closes within `timeoutMs`, rejects what is still pending, and completes every stream. */
  override async disposeAsync(): Promise<void> {
    await super.disposeAsync();
    // The base class lets a second caller return at once; ours waits for the first.
    await lastValueFrom(this.state$);
  }

  /** The same as `disposeAsync()`, for `await using`. */
  [ASYNC_DISPOSE](): Promise<void> {
    return this.disposeAsync();
  }

  /** Opens one raw socket, and reports on it through `events`. A throw is a failed attempt. */
  protected abstract openSocket(target: SocketTarget, events: SocketEvents): RawSocket;

  /** What relative URLs are resolved against. By default there is nothing, and they are refused. */
  protected baseUrl(): string | undefined {
    return undefined;
  }

  /** Takes on a socket that the far end opened: opens now, never idles, and is disposed when that socket closes. */
  protected adoptSocket(): void {
    this.#sharing.adopt(() => void this.disposeAsync());
  }

  /** Says that the network may have changed: cuts a retry wait short, or sends the heartbeat early. */
  protected wake(): void {
    this.#sharing.wake();
  }

  /** Begins disposal. */
  protected override async _onDisposeAsync(): Promise<void> {
    this.#sharing.dispose();
    await lastValueFrom(this.state$);
  }

  #resolveUrl(href: string): URL {
    let url;
    try {
      url = new URL(href, this.baseUrl());
    } catch {
      throw new TypeError('The URL is not valid: it should look like ws://host/path');
    }
    const scheme = url.protocol.slice(0, -1);
    check(/^(wss?|https?|ws\+unix)$/.test(scheme), "The URL's scheme", `ws, wss, http or https, not ${scheme}`);
    return url;
  }
}
