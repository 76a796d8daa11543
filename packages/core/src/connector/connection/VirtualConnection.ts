import { DisposableBase } from '@tsdotnet/disposable';
import { Observable, observable, type Observer, type Subscription } from 'rxjs';
import { afterMicrotasks } from '../../support/afterMicrotasks.js';
import { DISPOSE } from '../../support/disposal.js';
import { Emitter } from '../../support/Emitter.js';
import { nextMicrotask, noop, rejected } from '../../support/promises.js';
import type { Release } from '../../support/RefCount.js';
import { runGuarded } from '../../support/runGuarded.js';
import { disposedError } from '../definitions/errors.js';
import type { Settings } from '../definitions/settings.js';
import type { AbortOptions, Sendable, WebSocketConnection, WebSocketMessage } from '../definitions/types.js';
import { WebSocketState } from '../definitions/WebSocketState.js';
import type { ConnectorHooks, Link, MessageListener } from '../link/Link.js';
import { listenThrough, registerLink, writeThrough } from '../link/linkOf.js';
import { isDisposed, type LinkState, type LinkStateSource, toPublicStates } from '../link/LinkState.js';
import type { PendingSend } from '../link/PendingSend.js';
import { sendHandleIn } from '../link/SendHandle.js';
import type { Socket } from '../link/Socket.js';
import type { ConnectorEvents } from './ConnectorEvents.js';
import { sendChecked, type SendFrame } from './sendChecked.js';

/** What a connection sends and receives through: its connector, or during a handshake that one socket. */
export interface ConnectionHost extends LinkStateSource {
  readonly settings: Settings;
  readonly hooks: ConnectorHooks;
  readonly events: ConnectorEvents;
  readonly sendFrame: SendFrame;
  subscribeToFrames(listener: MessageListener<WebSocketMessage>): Release;
}

/**
 * The object that `connect()` returns. It keeps the connector's socket open until it is disposed. It listens to the
 * connector only while it has subscribers, so idle connections add no cost to an incoming frame.
 */
export class VirtualConnection extends DisposableBase implements WebSocketConnection, Link<Sendable, WebSocketMessage> {
  declare [Symbol.observable]: () => Observable<WebSocketMessage>;
  readonly #host: ConnectionHost;
  readonly #releaseSocket: Release;
  readonly #listeners = new Emitter<WebSocketMessage, Socket | undefined>();
  #stateSubscribers: Emitter<LinkState> | undefined;
  #message$: Observable<WebSocketMessage> | undefined;
  #state$: Observable<WebSocketState> | undefined;
  #unsubscribeFromHost: Release | undefined;
  /** Frames that arrived after `connect()` resolved, but before the code that awaited it could subscribe. */
  #earlyFrames: [frame: WebSocketMessage, socket: Socket | undefined][] | undefined;

  constructor(host: ConnectionHost, releaseSocket: Release) {
    super();
    this.#host = host;
    this.#releaseSocket = releaseSocket;
    registerLink(this, this);
  }

  /** Stops Vue from wrapping this object in a proxy, which would break its private fields. */
  get [Symbol.toStringTag](): string {
    return 'WebSocketConnection';
  }

  override get wasDisposed(): boolean {
    return super.wasDisposed || isDisposed(this.#host.linkState.status);
  }

  get message$(): Observable<WebSocketMessage> {
    return (this.#message$ ??= new Observable((subscriber) => this.#addListener(subscriber)));
  }

  get state$(): Observable<WebSocketState> {
    return (this.#state$ ??= toPublicStates(this));
  }

  subscribe(
    observerOrNext?: Partial<Observer<WebSocketMessage>> | ((message: WebSocketMessage) => void),
  ): Subscription {
    return this.message$.subscribe(observerOrNext);
  }

  send(data: Sendable, options?: AbortOptions): Promise<void> {
    const { events, sendFrame } = this.#host;
    // A disposed connection may still send messages that are pinned to a socket: its cancels and unsubscribes.
    if (!super.wasDisposed || sendHandleIn(options)?.socket) return sendChecked(data, options, events, sendFrame);
    const error = disposedError('connection');
    events.report(error);
    return rejected(error);
  }

  [observable](): Observable<WebSocketMessage> {
    return this.message$;
  }

  [DISPOSE](): void {
    this.dispose();
  }

  // The Link interface

  get settings(): Settings {
    return this.#host.settings;
  }

  get hooks(): ConnectorHooks {
    return this.#host.hooks;
  }

  /** The host's state, until this connection is disposed. */
  get linkState(): LinkState {
    if (!super.wasDisposed) return this.#host.linkState;
    return {
      ...this.#host.linkState,
      phase: 'detached',
      cause: disposedError('connection'),
      status: { state: WebSocketState.Disposed, attempt: 0 },
      // This state applies to all work, whenever it started.
      version: Infinity,
    };
  }

  get linkState$(): Observable<LinkState> {
    return new Observable((subscriber) => {
      if (super.wasDisposed) {
        subscriber.next(this.linkState);
        return subscriber.complete();
      }
      this.#stateSubscribers ??= new Emitter();
      subscriber.add(this.#stateSubscribers.subscribe(subscriber));
      return this.#host.linkState$.subscribe(subscriber);
    });
  }

  listen(listener: MessageListener<WebSocketMessage>): Release {
    const { message$ } = this;
    if (message$ !== this.#message$) return listenThrough(message$, this, listener);
    return this.#addListener({
      // If one user's teardown throws, the connector's other users must still get the frame.
      next: (frame, socket) => runGuarded(() => listener.next(frame, socket)),
      complete: () => listener.complete?.(),
    });
  }

  retain(): Release {
    // The connection itself keeps the socket open.
    return noop;
  }

  connectIfNeeded(): void {
    // A connection never starts an attempt. Only its connector does.
  }

  write(data: Sendable, options?: AbortOptions): PendingSend {
    return writeThrough(this, data, options);
  }

  /** Keeps incoming frames until the first subscriber arrives, or until the code that awaited `connect()` has run. */
  keepEarlyFrames(): void {
    this.#earlyFrames = [];
    this.#updateHostSubscription();
    afterMicrotasks(
      () => this.#scheduleEarlyFrames(),
      () => !!this.#earlyFrames,
    );
  }

  protected override _onDispose(): void {
    const { sequencer } = this.#host.events;
    this.#earlyFrames = undefined;
    this.#updateHostSubscription();
    sequencer.change(() => {
      sequencer.emit(() => {
        this.#stateSubscribers?.next(this.linkState);
        this.#stateSubscribers?.complete();
        this.#listeners.complete();
      });
      this.#releaseSocket();
    });
  }

  #addListener(listener: MessageListener<WebSocketMessage>): Release {
    if (this.wasDisposed) {
      listener.complete?.();
      return noop;
    }
    const unsubscribe = this.#listeners.subscribe(listener);
    // Early frames are delivered in a microtask, so that everyone who subscribes in this tick gets them.
    if (this.#earlyFrames?.length) nextMicrotask(() => this.#scheduleEarlyFrames());
    else this.#earlyFrames = undefined;
    this.#updateHostSubscription();
    return () => {
      unsubscribe();
      this.#updateHostSubscription();
    };
  }

  #updateHostSubscription(): void {
    if (super.wasDisposed || (!this.#earlyFrames && !this.#listeners.size)) {
      this.#unsubscribeFromHost?.();
      this.#unsubscribeFromHost = undefined;
      return;
    }
    // There is no `error` callback, because a connection outlives the loss of a socket.
    this.#unsubscribeFromHost ??= this.#host.subscribeToFrames({
      next: (frame, socket) => this.#receive(frame, socket),
      complete: () => {
        this.#deliverEarlyFrames();
        this.#listeners.complete();
      },
    });
  }

  #receive(frame: WebSocketMessage, socket: Socket | undefined): void {
    if (this.#earlyFrames && !this.#listeners.size) {
      this.#earlyFrames.push([frame, socket]);
    } else {
      this.#deliverEarlyFrames();
      this.#listeners.next(frame, socket);
    }
  }

  #scheduleEarlyFrames(): void {
    if (this.#earlyFrames) this.#host.events.sequencer.emit(() => this.#deliverEarlyFrames());
  }

  #deliverEarlyFrames(): void {
    const frames = this.#earlyFrames;
    if (!frames) return;
    this.#earlyFrames = undefined;
    for (const [frame, socket] of frames) {
      // After a reconnect the frame would look like one of the new socket. After a reset it would reach the next user.
      const isCurrent = socket === this.#host.linkState.socket && !socket?.epoch.resetError;
      if (isCurrent && !super.wasDisposed) this.#listeners.next(frame, socket);
    }
    this.#updateHostSubscription();
  }
}
