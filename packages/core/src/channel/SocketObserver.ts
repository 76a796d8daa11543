import {
  disposedError,
  isOpenOrConnecting,
  type LinkState,
  type MessageListener,
  type Socket,
  type SocketError,
} from '../connector/index.js';
import { RefCount, type Release } from '../support/RefCount.js';
import { Scope } from '../support/Scope.js';
import type { ChannelLink } from './ChannelLink.js';

/** The events of a {@link SocketObserver}, which are raised in the order in which they happened. */
export interface SocketObserverHandler<In> {
  onOpen(socket: Socket): void;
  /** The socket has ended. Or it is still open, but this link was disposed or is no longer being observed. */
  onClose?(socket: Socket, cause: SocketError): void;
  /** Is called for every state, after `onClose` and `onOpen`. */
  onStateChange?(state: LinkState): void;
  /** Is never called for a message of a socket after that socket's `onClose`. */
  onMessage?(message: In): void;
  /** The link's `message$` has errored, because the retry policy gave up. */
  onError?(error: unknown): void;
  /** The link's `message$` has completed, because it was disposed. */
  onComplete?(): void;
}

/** What an observer still does while nothing retains it: nothing, track sockets, or also receive messages. */
export type IdleMode = 'off' | 'sockets' | 'messages';

/**
 * Connects topics, requests or RPC to a link. It turns the link's states into `onOpen` and `onClose` events, and drops
 * messages that belong to an earlier socket.
 *
 * Each piece of work, such as a topic or a pending call, calls `retain()` and then `connectIfNeeded()`. While any work
 * is retained, the observer listens to the link and keeps its socket open. When none is, it unsubscribes, so that its
 * owner can be garbage collected without being disposed.
 */
export class SocketObserver<Out, In> implements MessageListener<In> {
  readonly link: ChannelLink<Out, In>;
  /** The socket between `onOpen` and `onClose`. It may have ended a moment ago, so check `socket.open`. */
  socket: Socket | undefined;
  readonly #handler: SocketObserverHandler<In>;
  readonly #retainers = new RefCount(() => this.#updateSubscriptions());
  #idleMode: IdleMode = 'off';
  #stateSubscription: Scope | undefined;
  // When the link's `message$` ends, these two are released even if work is still retained, such as an RPC handler.
  // They are taken again when a socket starts connecting, or when new work arrives.
  #messageSubscription: Scope | undefined;
  #releaseLink: Release | undefined;

  constructor(link: ChannelLink<Out, In>, handler: SocketObserverHandler<In>) {
    this.link = link;
    this.#handler = handler;
  }

  /** Registers a piece of work. This neither connects nor starts listening, so no subscriber runs during the call. */
  retain(): Release {
    return this.#retainers.retain();
  }

  /** Starts an attempt if there is no socket. Subscribers may run during this call, so store the work first. */
  connectIfNeeded(): void {
    if (!this.#releaseLink) this.#attach();
    else if (!this.socket && this.link.linkState.phase === 'paused') this.link.connectIfNeeded();
  }

  setIdleMode(mode: IdleMode): void {
    if (mode === this.#idleMode) return;
    this.#idleMode = mode;
    this.#updateSubscriptions();
    if (mode === 'messages') this.#attach();
  }

  next(message: In, socket: Socket | undefined): void {
    // The epoch is checked here as well as in the channel, because an earlier listener may just have called `reset()`.
    if (!socket || (socket === this.socket && !socket.epoch.resetError)) this.#handler.onMessage?.(message);
  }

  error(error: unknown): void {
    this.#detach();
    this.#handler.onError?.(error);
  }

  complete(): void {
    this.#detach();
    this.#handler.onComplete?.();
  }

  #updateSubscriptions(): void {
    if (this.#retainers.count) return this.#subscribeToStates();
    if (this.#idleMode === 'off') return this.#detach(() => this.#unsubscribeFromStates());
    if (this.#idleMode === 'sockets') this.#detach();
    else this.#stopRetainingLink();
    this.#subscribeToStates();
  }

  #subscribeToStates(): void {
    if (this.#stateSubscription || (!this.#retainers.count && this.#idleMode === 'off')) return;
    // The first state arrives before `subscribe` returns, and the handler may release its work in response.
    const scope = (this.#stateSubscription = new Scope());
    let isSubscribing = true;
    const subscription = this.link.linkState$.subscribe((state) => {
      // Listening to a user's link can replay a message at once, which must not happen inside `retain()`.
      if (isOpenOrConnecting(state) && !isSubscribing && !scope.closed) this.#attach();
      if (!scope.closed) this.#onState(state);
    });
    isSubscribing = false;
    scope.add(() => subscription.unsubscribe());
  }

  #unsubscribeFromStates(): void {
    const scope = this.#stateSubscription;
    this.#stateSubscription = undefined;
    scope?.close();
    this.#closeSocket(undefined);
  }

  #onState(state: LinkState): void {
    this.#closeSocket(state.cause);
    if (state.phase === 'open' && state.socket && this.#stateSubscription) {
      this.socket = state.socket;
      this.#handler.onOpen(state.socket);
    }
    this.#handler.onStateChange?.(state);
  }

  #closeSocket(linkError: SocketError | undefined): void {
    const { socket } = this;
    this.socket = undefined;
    // With neither error, we have stopped observing. Only a disposed RPC peer can still have work on the socket then.
    if (socket) this.#handler.onClose?.(socket, socket.cause ?? linkError ?? disposedError('peer'));
  }

  /** Listens to the link and retains it, as far as the current work needs that. */
  #attach(): void {
    if (!this.#messageSubscription && (this.#retainers.count || this.#idleMode === 'messages')) {
      // A disposed link completes before `listen` returns, which closes this scope again.
      const scope = (this.#messageSubscription = new Scope());
      scope.add(this.link.listen(this));
    }
    if (this.#messageSubscription && this.#retainers.count && !this.#releaseLink) {
      this.#releaseLink = this.link.retain();
      this.link.connectIfNeeded();
    }
  }

  /**
   * Stops listening to the link and retaining it. `beforeRelease` runs while both are still in effect, so a handler
   * that is told of its socket's end can still send on that socket.
   */
  #detach(beforeRelease?: () => void): void {
    const subscription = this.#messageSubscription;
    const releaseLink = this.#releaseLink;
    this.#messageSubscription = undefined;
    this.#releaseLink = undefined;
    beforeRelease?.();
    subscription?.close();
    releaseLink?.();
  }

  #stopRetainingLink(): void {
    const releaseLink = this.#releaseLink;
    this.#releaseLink = undefined;
    releaseLink?.();
  }
}
