import { SocketObserver, type SocketObserverHandler } from '../channel/index.js';
import { linkOf, type LinkState, type MessageLink, type Socket } from '../connector/index.js';
import { toError } from '../support/checks.js';
import type { Release } from '../support/RefCount.js';
import { runOutsideZone, type ZoneLike } from '../support/Zone.js';

export interface SocketKeeperOptions {
  /** The page's global object, which fires `online`. */
  readonly globalScope: Partial<EventTarget>;
  readonly zone: ZoneLike | undefined;
  readonly onOpen: () => void;
  readonly onClose: () => void;
  readonly onError: (error: Error) => void;
}

/**
 * Keeps the socket open while entries are waiting to be sent. If the retry policy gives up meanwhile, this reports it,
 * and connects again when the browser comes back online.
 */
export class SocketKeeper implements SocketObserverHandler<unknown> {
  readonly #options: SocketKeeperOptions;
  readonly #observer: SocketObserver<unknown, unknown>;
  #release: Release | undefined;
  #lastDisconnected: Socket | undefined;

  constructor(channel: MessageLink<unknown, unknown>, options: SocketKeeperOptions) {
    this.#options = options;
    this.#observer = new SocketObserver(linkOf(channel), this);
  }

  get openSocket(): Socket | undefined {
    const { socket } = this.#observer;
    return socket?.open ? socket : undefined;
  }

  get isRetained(): boolean {
    return !!this.#release;
  }

  /** Whether a socket that has just ended was closed by `disconnect()` or for idleness. */
  wasDisconnected(socket: Socket): boolean {
    return socket === this.#lastDisconnected;
  }

  /** Starts raising events. `onOpen` may be raised during the call. */
  observe(): void {
    this.#observer.setIdleMode('sockets');
  }

  retain(): void {
    if (this.#release) return;
    const { globalScope, zone } = this.#options;
    const releaseSocket = this.#observer.retain();
    const onOnline = (): void => runOutsideZone(zone, () => this.#onOnline());
    globalScope.addEventListener?.('online', onOnline);
    this.#release = (): void => {
      globalScope.removeEventListener?.('online', onOnline);
      releaseSocket();
    };
    this.#observer.connectIfNeeded();
  }

  release(): void {
    const release = this.#release;
    this.#release = undefined;
    release?.();
  }

  /** If entries are waiting and the retry policy has given up, connects again. It never undoes `disconnect()`. */
  connectIfNeeded(): void {
    if (this.#release) this.#observer.connectIfNeeded();
  }

  dispose(): void {
    this.#observer.setIdleMode('off');
  }

  onOpen(): void {
    this.#options.onOpen();
  }

  onClose(): void {
    this.#options.onClose();
  }

  onStateChange({ phase, socket }: LinkState): void {
    if (phase === 'paused') this.#lastDisconnected = socket;
  }

  onError(error: unknown): void {
    if (this.#release) this.#options.onError(toError(error));
  }

  /** A refused login would only be refused again. */
  #onOnline(): void {
    const { phase, cause } = this.#observer.link.linkState;
    if (phase === 'lost' && cause?.code !== 'AUTH_FAILED') this.connectIfNeeded();
  }
}
