import { Subscription } from 'rxjs';
import {
  type ConnectorStatus,
  linkOf,
  type Socket,
  type WebSocketConnector,
  type WebSocketMessage,
  WebSocketState as State,
} from '../../connector/index.js';
import { serializeError } from '../../rpc/index.js';
import { nextMicrotask, noop } from '../../support/promises.js';
import { type ClosedMessage, MessageType } from '../protocol.js';
import { WORKING_AFTER_MS } from '../Turns.js';
import type { SharedBackoff } from './SharedBackoff.js';

export interface CloseRequest {
  readonly code: number;
  readonly reason: string;
}

/** The events of an {@link Upstream}. None is raised after `stop()`. */
export interface UpstreamListener {
  onConnecting(): void;
  onOpen(socket: Socket, protocol: string | undefined): void;
  onFrame(frame: WebSocketMessage): void;
  /** A socket or an attempt has ended. */
  onClose(message: ClosedMessage, wasSocketWorking: boolean): void;
  /** The connector has reported an error that did not end its socket or attempt. */
  onError(error: Error): void;
}

/** One period in which the leader uses the real connector, from the first attempt until it gives up or is stopped. */
export class Upstream {
  readonly #connector: WebSocketConnector;
  readonly #backoff: SharedBackoff;
  readonly #listener: UpstreamListener;
  readonly #subscription = new Subscription();
  /** The errors that ended a socket or an attempt. */
  readonly #closeCauses = new WeakSet<Error>();
  /** The connector's latest state. It is `undefined` until the first attempt. */
  #state: State | undefined;
  /** Set while the connector has a socket. */
  #openedAt: number | undefined;
  #stopped = false;

  constructor(connector: WebSocketConnector, backoff: SharedBackoff, listener: UpstreamListener) {
    this.#backoff = backoff;
    this.#connector = connector;
    this.#listener = listener;
  }

  get #isSocketWorking(): boolean {
    return this.#openedAt !== undefined && Date.now() - this.#openedAt >= WORKING_AFTER_MS;
  }

  /** Events may be raised before this returns. */
  start(): void {
    const connector = this.#connector;
    const subscription = this.#subscription;
    const { settings } = linkOf(connector);
    // A connector that the user implemented has no settings, so it counts its own retries.
    if (settings) subscription.add(this.#backoff.install(settings, () => this.#isSocketWorking));
    // If the user implemented the connector, its link keeps track of sockets only while `linkState$` has a subscriber.
    subscription.add(linkOf(connector).linkState$.subscribe());
    subscription.add(connector.error$.subscribe((error) => this.#onError(error)));
    subscription.add(connector.status$.subscribe((status) => this.#onStatus(status)));
    // This subscription keeps the socket open. It errors when the connector gives up, which `status$` shows too.
    subscription.add(connector.message$.subscribe({ next: (frame) => this.#listener.onFrame(frame), error: noop }));
    // Subscribing does not connect if an earlier `disconnect()` or `reset()` closed the connector, but this does.
    if (!this.#stopped) connector.connect().then((connection) => connection.dispose(), noop);
  }

  /** Without `gracefulClose`, buffered frames are discarded. */
  stop(gracefulClose?: CloseRequest): void {
    const connector = this.#connector;
    this.#stopped = true;
    const closing = gracefulClose ? connector.disconnect(gracefulClose.code, gracefulClose.reason) : connector.reset();
    closing.catch(noop);
    this.#subscription.unsubscribe();
  }

  #onStatus({ state, attempt, retryAt, error, lastClose, protocol }: ConnectorStatus): void {
    const previousState = this.#state;
    const final = state !== State.Connected && state !== State.Connecting && state !== State.Reconnecting;
    // `status$` starts with the state from before our first attempt. That does not mean that the connector gave up.
    const isBeforeFirstAttempt = final && !previousState && !this.#connector.wasDisposed;
    if (this.#stopped || isBeforeFirstAttempt) return;
    this.#state = state;
    if (error) this.#closeCauses.add(error);

    const { linkState, settings } = linkOf(this.#connector);
    const wasSocketWorking = this.#isSocketWorking;
    const isRetryDelay = retryAt && attempt;
    this.#openedAt = state === State.Connected ? Date.now() : undefined;
    if (state === State.Connected && linkState.socket) {
      this.#listener.onOpen(linkState.socket, protocol);
    } else if (final || isRetryDelay) {
      const details = { error: error && serializeError(error), attempt: settings ? this.#backoff.attempt : attempt };
      this.#listener.onClose({ type: MessageType.Closed, ...lastClose, ...details, final, retryAt }, wasSocketWorking);
    } else if (previousState === State.Connected) {
      // `reconnect()` is replacing the socket.
      if (wasSocketWorking) this.#backoff.restart();
      this.#listener.onClose({ type: MessageType.Closed, code: 1000 }, wasSocketWorking);
    } else {
      this.#listener.onConnecting();
    }
  }

  /**
   * An error that ended a socket or an attempt reaches the followers in a `Closed` message, and must not be reported
   * twice. `error$` emits just before the status that shows whether it was such an error, so this waits a moment.
   */
  #onError(error: Error): void {
    nextMicrotask(() => {
      if (!this.#stopped && !this.#closeCauses.has(error)) this.#listener.onError(error);
    });
  }
}
