import { Observable, type Observer } from 'rxjs';
import { abortReasonOf } from '../support/abort.js';
import { checkSignal } from '../support/checks.js';
import { onAbort } from '../support/onAbort.js';
import { type Deferred, nextMicrotask, noop, RESOLVED } from '../support/promises.js';
import type { Lifetime } from '../support/Scope.js';
import type { ConnectorEvents } from './connection/ConnectorEvents.js';
import { sendChecked } from './connection/sendChecked.js';
import { type ConnectionHost, VirtualConnection } from './connection/VirtualConnection.js';
import { disposedError } from './definitions/errors.js';
import { SocketError } from './definitions/SocketError.js';
import type { AbortOptions, Sendable, WebSocketConnection, WebSocketMessage } from './definitions/types.js';
import { WebSocketState as State } from './definitions/WebSocketState.js';
import { type Demand, StateMachine } from './lifecycle/StateMachine.js';
import type { Lazy } from './link/linkOf.js';
import type { SendHandle } from './link/SendHandle.js';
import type { SessionContext } from './socket/ManagedSocket.js';

/** After this many losses in quick succession a lazy dial pauses first, so that `retry()` cannot freeze the thread. */
const MOST_INSTANT_LOSSES = 16;
const SPIN_WINDOW_MS = 100;

/** Shares one lifecycle among its users: counts their leases, and turns what they ask for into its commands. */
export class ConnectorLink implements Demand, Lazy<WebSocketMessage> {
  leases = 0;
  readonly message$: Observable<WebSocketMessage>;
  readonly #lifecycle: StateMachine;
  readonly #announcer: ConnectorEvents;
  #host: ConnectionHost | undefined;
  /** `disconnect()` was called, so lazy users do not dial. */
  #suspended = false;
  /** Set where the far end opened the socket: there is nothing to redial, so its loss is the connector's end. */
  #onSocketGone: (() => void) | undefined;
  #lostAt = 0;
  #instantLosses = 0;

  constructor(context: SessionContext) {
    this.#announcer = context.announcer;
    this.#lifecycle = new StateMachine(context, this);
    this.message$ = new Observable((subscriber) => {
      this.listen(subscriber, subscriber);
      this.hold(subscriber);
    });
  }

  get accepted(): boolean {
    return !!this.#onSocketGone;
  }

  get #disposed(): boolean {
    return this.#lifecycle.state === State.Disposing || this.#lifecycle.state === State.Disposed;
  }

  connect(signal: AbortSignal | undefined): Promise<WebSocketConnection> {
    return this.#promise((resolve, reject) => {
      checkSignal(signal);
      if (this.#lifecycle.closed) this.#resume();
      this.#lease();
      const admit = (): void => {
        const connection = new VirtualConnection((this.#host ??= this.#createHost()));
        resolve(connection);
        connection.keepEarlyFrames();
      };
      const refuse = (error: unknown): void => {
        reject(error);
        this.#release();
      };
      if (this.#lifecycle.state === State.Connected) return admit();
      this.#awaitArrival(signal, { resolve: admit, reject: refuse });
      if (this.#lifecycle.closed) this.#lifecycle.dial();
    });
  }

  reconnect(): Promise<void> {
    return this.#promise((resolve, reject) => {
      this.#resume();
      this.#awaitArrival(undefined, { resolve, reject });
      this.#lifecycle.dial();
    });
  }

  disconnect(code: number, reason: string): Promise<void> {
    return this.#suspend((onClosed) => this.#lifecycle.close(code, reason, onClosed));
  }

  reset(): Promise<void> {
    return this.#suspend((onClosed) => this.#lifecycle.reset(onClosed));
  }

  listen(observer: Observer<WebSocketMessage>, listening: Lifetime): void {
    if (this.#disposed) this.#change(() => observer.complete());
    else listening.add(this.#announcer.frames.subscribe(observer));
  }

  hold(holding: Lifetime): void {
    if (holding.closed) return;
    this.#change(() => {
      this.#lease();
      holding.add(this.#release);
      this.connectIfNeeded();
    });
  }

  /** Dials for a lazy user, unless there is no need or `disconnect()` has forbidden it. */
  connectIfNeeded(): void {
    if (!this.#lifecycle.closed || this.#suspended || this.accepted || !this.leases) return;
    const spinning = this.#instantLosses >= MOST_INSTANT_LOSSES && Date.now() - this.#lostAt <= SPIN_WINDOW_MS;
    if (spinning) this.#instantLosses = 0;
    this.#change(() => this.#lifecycle.dial(spinning ? SPIN_WINDOW_MS : undefined));
  }

  send(data: Sendable, options: AbortOptions | undefined): Promise<void> {
    return sendChecked(data, options, this.#announcer.report, this.#sendLazily);
  }

  adopt(onSocketGone: () => void): void {
    this.#onSocketGone = onSocketGone;
    this.#change(() => this.#lifecycle.dial());
  }

  wake(): void {
    this.#change(() => this.#lifecycle.wake());
  }

  dispose(): void {
    this.#change(() => this.#lifecycle.dispose());
  }

  lost(cause: SocketError): void {
    this.#instantLosses = Date.now() - this.#lostAt <= SPIN_WINDOW_MS ? this.#instantLosses + 1 : 1;
    this.#lostAt = Date.now();
    if (!this.accepted) this.#announcer.lose(cause);
  }

  disconnected(): void {
    this.#onSocketGone?.();
  }

  #createHost(): ConnectionHost {
    const announcer = this.#announcer;
    const send = this.#send.bind(this);
    return {
      announcer,
      situations: announcer,
      isDisposed: () => this.#disposed,
      listen: (observer) => announcer.frames.subscribe(observer),
      send: (data, options) => sendChecked(data, options, announcer.report, send),
      release: this.#release,
    };
  }

  /** Writes the frame on the spot, if the socket can take it and nothing is ahead of it. */
  #writeNow(frame: WebSocketMessage, ticket: SendHandle | undefined): Promise<void> | undefined {
    this.#lifecycle.session?.socket.batcher?.flush();
    const { session, buffer } = this.#lifecycle;
    if (!session?.open || buffer.size || !session.writable) return undefined;
    return session.write(frame, ticket);
  }

  #queue(
    frame: WebSocketMessage,
    ticket: SendHandle | undefined,
    signal: AbortSignal | undefined,
    lazy: boolean,
  ): Promise<void> {
    if (this.#disposed) throw disposedError();
    if (this.#lifecycle.closed && (!lazy || this.#suspended || this.accepted)) {
      throw new SocketError('CONNECTION_LOST', 'Cannot send while disconnected: call connect() or reconnect()');
    }
    const { buffer, session } = this.#lifecycle;
    const isAnswer = ticket?.kind === 'answer' || !!session?.delivering;
    const sending = buffer.add({ frame, ticket, signal, isAnswer, onSettled: lazy ? this.#release : noop });
    if (lazy) this.#lease();
    this.connectIfNeeded();
    return sending;
  }

  #send(frame: WebSocketMessage, ticket?: SendHandle, signal?: AbortSignal): Promise<void> {
    return this.#writeNow(frame, ticket) ?? this.#queue(frame, ticket, signal, false);
  }

  readonly #sendLazily = (frame: WebSocketMessage, ticket?: SendHandle, signal?: AbortSignal): Promise<void> => {
    if (ticket?.socket) return this.#send(frame, ticket);
    if (!this.leases && this.#lifecycle.state === State.Connected) {
      // One lease covers a burst of sends, so the idle timer restarts once and not for each.
      this.#lease();
      nextMicrotask(this.#release);
    }
    return this.#writeNow(frame, ticket) ?? this.#change(() => this.#queue(frame, ticket, signal, true));
  };

  #lease(): void {
    if (this.leases++ === 0) this.#lifecycle.demandChanged();
  }

  readonly #release = (): void => {
    if (--this.leases === 0) this.#change(() => this.#lifecycle.demandChanged());
  };

  #suspend(close: (onClosed: () => void) => void): Promise<void> {
    if (this.#disposed) return RESOLVED;
    return this.#promise((resolve) => {
      this.#suspended = true;
      close(resolve);
    });
  }

  #resume(): void {
    if (this.accepted) throw new SocketError('CONNECT_FAILED', 'An accepted socket cannot be redialled');
    this.#suspended = false;
  }

  #awaitArrival(signal: AbortSignal | undefined, { resolve, reject }: Deferred<void>): void {
    const { arrivals } = this.#lifecycle;
    const leave = (settle: () => void): void => {
      if (link.removed) return;
      unwatch();
      arrivals.remove(link);
      settle();
    };
    const link = arrivals.add({ resolve: () => leave(resolve), reject: (error) => leave(() => reject(error)) });
    const unwatch = onAbort(signal, () => link.value.reject(abortReasonOf(signal)));
  }

  #change<T>(task: () => T): T {
    return this.#announcer.sequencer.change(task);
  }

  /** Runs a command whose throw is a rejection. */
  #promise<T>(command: (resolve: (value: T) => void, reject: (error: unknown) => void) => void): Promise<T> {
    return new Promise((resolve, reject) => {
      if (this.#disposed) throw disposedError();
      this.#change(() => command(resolve, reject));
    });
  }
}
