import { AsyncDisposableBase } from '@tsdotnet/disposable';
import { lastValueFrom, type Observable } from 'rxjs';
import { check } from '../support/checks.js';
import { ASYNC_DISPOSE } from '../support/disposal.js';
import { markHandled } from '../support/promises.js';
import { ConnectorEvents } from './connection/ConnectorEvents.js';
import { sendChecked } from './connection/sendChecked.js';
import { ConnectorLink } from './ConnectorLink.js';
import { isLargerThan } from './definitions/frames.js';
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
import { ReadBackpressure } from './lifecycle/ReadBackpressure.js';
import { StateMachine } from './lifecycle/StateMachine.js';
import { registerLink } from './link/linkOf.js';
import { toPublicStates } from './link/LinkState.js';
import { RateLimiter } from './socket/RateLimiter.js';
import type { SocketContext } from './socket/SocketContext.js';
import { TargetResolver } from './socket/TargetResolver.js';

const MAX_CLOSE_REASON_BYTES = 123;
/** Going away, policy violation, message too big, internal error, service restart, and try again later. */
const SERVER_CLOSE_CODES = [1001, 1008, 1009, 1011, 1012, 1013];

/**
 * Implements all of {@link WebSocketConnector} except the raw socket. To write a transport, extend this class and
 * implement `openSocket`.
 *
 * @example
 * ```ts
 * import { type RawSocket, type SocketEvents, type SocketTarget, WebSocketConnectorBase } from 'rx-socket-connector';
 *
 * class EchoConnector extends WebSocketConnectorBase {
 *   protected openSocket(_target: SocketTarget, events: SocketEvents): RawSocket {
 *     events.open();
 *     return {
 *       writable: true,
 *       send: (frame) => queueMicrotask(() => events.message(frame)),
 *       close: (code, reason) => events.close({ code, reason }),
 *       drop: () => undefined,
 *     };
 *   }
 * }
 * ```
 */
export abstract class WebSocketConnectorBase extends AsyncDisposableBase implements WebSocketConnector {
  /** Incoming frames. A subscription opens the socket and keeps it open. It errors if the retry policy gives up. */
  readonly message$: Observable<WebSocketMessage>;
  /** Emits the current state on subscription, and then each change. */
  readonly state$: Observable<WebSocketState>;
  /** Emits the current status on subscription, and then each change. */
  readonly status$: Observable<ConnectorStatus>;
  /** Emits an error for each failed attempt, lost socket and failed send. */
  readonly error$: Observable<Error>;
  readonly #machine: StateMachine;
  readonly #link: ConnectorLink;

  /** Does not connect. Throws a `TypeError` or `RangeError` if an option is invalid. */
  constructor(url: Provider<string | URL>, options: WebSocketOptions = {}) {
    super();
    const settings = toSettings(options);
    const events = new ConnectorEvents(settings);
    const context: SocketContext = {
      settings,
      events,
      hooks: {},
      targets: new TargetResolver(url, settings, (href) => this.#resolveUrl(href)),
      rateLimiter: settings.sendRate && new RateLimiter(settings.sendRate),
      heartbeatRefs: { sentCount: 0 },
      openSocket: (target, socketEvents) => this.openSocket(target, socketEvents),
    };
    this.#machine = new StateMachine(context);
    this.#link = new ConnectorLink(this, this.#machine, context);
    this.message$ = this.#link.message$;
    this.state$ = toPublicStates(this.#machine);
    this.status$ = this.#machine.status$;
    this.error$ = events.errors.observable;
    registerLink(this, this.#link);
    if (settings.logger) {
      for (const name of unknownOptions(options)) events.log('error', `"${name}" is not an option of the connector`);
    }
  }

  /** Stops Vue from wrapping this object in a proxy, which would break its private fields. */
  get [Symbol.toStringTag](): string {
    return 'WebSocketConnector';
  }

  /** The current state. */
  get state(): WebSocketState {
    return this.#machine.state;
  }

  /** How many connections, `message$` subscriptions and waiting sends are keeping the socket open. */
  get activeVirtualConnections(): number {
    return this.wasDisposed ? 0 : this.#machine.retainers.count;
  }

  /** Opens the socket if necessary, and resolves with a new connection. Rejects if the retry policy gives up. */
  connect(options?: AbortOptions): Promise<WebSocketConnection> {
    return this.#link.connect(options?.signal);
  }

  /** Sends a frame, and opens the socket first if necessary. Resolves when the socket has accepted the frame. */
  send(data: Sendable, options?: AbortOptions): Promise<void> {
    return sendChecked(data, options, this.#link.events, this.#link.sendFrameLazily);
  }

  /** Opens a new socket now, and resolves once it is connected. Connections are kept. You need not await the result. */
  reconnect(): Promise<void> {
    return markHandled(this.#link.reconnect());
  }

  /**
   * Sends the buffered messages and closes the socket. It stays closed until `connect()` or `reconnect()`. Connections
   * are kept.
   * @param code - 1000, or 3000 to 4999. An accepted socket may also use 1001, 1008, 1009 and 1011 to 1013.
   * @param reason - At most 123 bytes of UTF-8.
   */
  async disconnect(code = 1000, reason = ''): Promise<void> {
    check(typeof code === 'number', 'The close code', 'a number');
    check(typeof reason === 'string', 'The close reason', 'a string');
    const standardCodes = this.#machine.accepted ? [1000, ...SERVER_CLOSE_CODES] : [1000];
    if (!standardCodes.includes(code) && !(Number.isInteger(code) && code >= 3000 && code <= 4999)) {
      throw new RangeError(`The close code must be ${standardCodes.join(', ')} or 3000 to 4999, not ${code}`);
    }
    if (isLargerThan(reason, MAX_CLOSE_REASON_BYTES)) {
      throw new RangeError(`The close reason must be at most ${MAX_CLOSE_REASON_BYTES} bytes`);
    }
    await this.#link.suspend((onClosed) => this.#machine.close(code, reason, onClosed));
  }

  /**
   * Call this when the user logs out. It is like `disconnect()`, but discards the buffered messages. Pending sends,
   * calls and RPC streams fail with `RESET`, and topics forget their replay values.
   */
  reset(): Promise<void> {
    return this.#link.suspend((onClosed) => this.#machine.reset(onClosed));
  }

  /**
   * Sends the buffered messages and closes within `timeoutMs`. Then rejects what is pending and completes all streams.
   */
  override async disposeAsync(): Promise<void> {
    await super.disposeAsync();
    // The base class returns at once for a second caller. We make that caller wait for the disposal to finish too.
    await lastValueFrom(this.state$);
  }

  /** The same as `disposeAsync()`, for `await using`. */
  [ASYNC_DISPOSE](): Promise<void> {
    return this.disposeAsync();
  }

  /** Opens one raw socket, which reports what happens through `events`. If this throws, the attempt has failed. */
  protected abstract openSocket(target: SocketTarget, events: SocketEvents): RawSocket;

  /** The base for relative URLs. By default there is none, and a relative URL is an error. */
  protected baseUrl(): string | undefined {
    return undefined;
  }

  /**
   * Call this from the constructor if the remote end opened the socket. The connector then calls `openSocket` at once,
   * never closes for idleness, and disposes itself when that socket closes.
   * @param earlyFrames - Keeps the messages that arrive before the connector's first listener. Without it they are
   * lost.
   */
  protected adoptSocket(earlyFrames?: {
    /** Called for each message until there has been a listener. Call `deliver` later to pass the message on. */
    keep(frame: WebSocketMessage, deliver: () => void): void;
    /** Called whenever a listener is added. */
    onListener(): void;
  }): void {
    const backpressure = new ReadBackpressure(this.#link.settings.sendBufferBytes);
    this.#machine.accepted = { backpressure, earlyFrames, onClosed: () => void this.disposeAsync() };
    this.#change(() => this.#machine.connect());
  }

  /** Call this when the network may have changed. It ends a retry delay early, or sends the heartbeat now. */
  protected wake(): void {
    this.#change(() => this.#machine.wake());
  }

  /** Closes the socket, and resolves when the state is `Disposed`. */
  protected override async _onDisposeAsync(): Promise<void> {
    this.#change(() => this.#machine.dispose());
    await lastValueFrom(this.state$);
  }

  #change(command: () => void): void {
    this.#link.events.sequencer.change(command);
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
