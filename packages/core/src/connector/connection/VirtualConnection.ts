import { DisposableBase } from '@tsdotnet/disposable';
import { Observable, observable, type Observer, type Subscription } from 'rxjs';
import { afterMicrotasks } from '../../support/afterMicrotasks.js';
import { DISPOSE } from '../../support/disposal.js';
import { Emitter } from '../../support/Emitter.js';
import { nextMicrotask, noop, rejected } from '../../support/promises.js';
import { disposedError } from '../definitions/errors.js';
import type { AbortOptions, Sendable, WebSocketConnection, WebSocketMessage } from '../definitions/types.js';
import type { WebSocketState } from '../definitions/WebSocketState.js';
import { OwnLink, registerLink } from '../link/linkOf.js';
import { type LinkStateSource, statesOf } from '../link/LinkState.js';
import { sendHandleIn } from '../link/SendHandle.js';
import type { Socket } from '../link/Socket.js';
import { ConnectionSituations } from './ConnectionSituations.js';
import type { ConnectorEvents } from './ConnectorEvents.js';

/** What a connection is a share of: a connector, or the socket of a handshake. */
export interface ConnectionHost {
  readonly announcer: ConnectorEvents;
  readonly situations: LinkStateSource;
  isDisposed(): boolean;
  listen(observer: Observer<WebSocketMessage>): () => void;
  send(data: Sendable, options: AbortOptions | undefined): Promise<void>;
  release(): void;
}

/** It listens to its host only while it has a use for frames, so an idle one costs a frame nothing. */
export class VirtualConnection extends DisposableBase implements WebSocketConnection, Observer<WebSocketMessage> {
  declare [Symbol.observable]: () => Observable<WebSocketMessage>;
  readonly #host: ConnectionHost;
  readonly #subscribers = new Emitter<WebSocketMessage>();
  readonly #situations: ConnectionSituations;
  #message$: Observable<WebSocketMessage> | undefined;
  #state$: Observable<WebSocketState> | undefined;
  #unlisten: (() => void) | undefined;
  /** Frames that came before whoever awaited `connect()` could subscribe. */
  #early: [frame: WebSocketMessage, socket: Socket | undefined][] | undefined;

  constructor(host: ConnectionHost) {
    super();
    this.#host = host;
    this.#situations = new ConnectionSituations(host.situations);
    registerLink(this, new OwnLink(this, this.#situations));
  }

  /** Keeps Vue from wrapping it in a proxy, through which private fields cannot be reached. */
  get [Symbol.toStringTag](): string {
    return 'WebSocketConnection';
  }

  override get wasDisposed(): boolean {
    return super.wasDisposed || this.#host.isDisposed();
  }

  get message$(): Observable<WebSocketMessage> {
    return (this.#message$ ??= new Observable((subscriber) => {
      if (this.wasDisposed) return subscriber.complete();
      const remove = this.#subscribers.subscribe(subscriber);
      // Early frames go out a turn later, so that everyone who subscribes in this one gets them.
      if (this.#early?.length) nextMicrotask(() => this.#endGrace());
      else this.#early = undefined;
      this.#listenIfNeeded();
      return () => {
        remove();
        this.#listenIfNeeded();
      };
    }));
  }

  get state$(): Observable<WebSocketState> {
    return (this.#state$ ??= statesOf(this.#situations));
  }

  subscribe(
    observerOrNext?: Partial<Observer<WebSocketMessage>> | ((message: WebSocketMessage) => void),
  ): Subscription {
    return this.message$.subscribe(observerOrNext);
  }

  send(data: Sendable, options?: AbortOptions): Promise<void> {
    // What is tied to the socket still goes out, as that is how a disposed connection cancels and unsubscribes.
    if (!super.wasDisposed || sendHandleIn(options)?.socket) return this.#host.send(data, options);
    const error = disposedError('connection');
    this.#host.announcer.report(error);
    return rejected(error);
  }

  [observable](): Observable<WebSocketMessage> {
    return this.message$;
  }

  [DISPOSE](): void {
    this.dispose();
  }

  /** Keeps frames from now until the first subscriber comes, or it is clear that none is about to. */
  keepEarlyFrames(): void {
    this.#early = [];
    this.#listenIfNeeded();
    afterMicrotasks(
      () => this.#early,
      () => this.#endGrace(),
    );
  }

  next(frame: WebSocketMessage): void {
    if (this.#early && !this.#subscribers.size) this.#early.push([frame, this.#situations.linkState.latest]);
    else {
      this.#flushEarly();
      this.#subscribers.next(frame);
    }
  }

  /** Connections outlive sockets. */
  readonly error = noop;

  complete(): void {
    this.#flushEarly();
    this.#subscribers.complete();
  }

  protected override _onDispose(): void {
    const { sequencer } = this.#host.announcer;
    this.#early = undefined;
    this.#situations.detach();
    this.#listenIfNeeded();
    sequencer.change(() => {
      sequencer.emit(() => {
        this.#situations.announceDetached();
        this.#subscribers.complete();
      });
      this.#host.release();
    });
  }

  #endGrace(): void {
    if (this.#early) this.#host.announcer.sequencer.emit(() => this.#flushEarly());
  }

  #flushEarly(): void {
    const early = this.#early;
    if (!early) return;
    this.#early = undefined;
    for (const [frame, socket] of early) {
      // It must not pass for a frame of the next socket, or reach the next user.
      const current = socket === this.#situations.linkState.latest && !socket?.epoch.resetError;
      if (current && !super.wasDisposed) this.#subscribers.next(frame);
    }
    this.#listenIfNeeded();
  }

  #listenIfNeeded(): void {
    if (!super.wasDisposed && (this.#early || this.#subscribers.size)) this.#unlisten ??= this.#host.listen(this);
    else {
      this.#unlisten?.();
      this.#unlisten = undefined;
    }
  }
}
