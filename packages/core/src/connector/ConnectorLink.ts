import { Observable } from 'rxjs';
import { checkSignal } from '../support/checks.js';
import { type Deferred, nextMicrotask, noop, RESOLVED } from '../support/promises.js';
import type { Release } from '../support/RefCount.js';
import type { ConnectorEvents } from './connection/ConnectorEvents.js';
import type { SendFrame } from './connection/sendChecked.js';
import { type ConnectionHost, VirtualConnection } from './connection/VirtualConnection.js';
import { disconnectedError, disposedError } from './definitions/errors.js';
import type { Settings } from './definitions/settings.js';
import { SocketError } from './definitions/SocketError.js';
import type {
  AbortOptions,
  MessageLink,
  Sendable,
  WebSocketConnection,
  WebSocketMessage,
} from './definitions/types.js';
import { WebSocketState as State } from './definitions/WebSocketState.js';
import type { StateMachine } from './lifecycle/StateMachine.js';
import type { ConnectorHooks, Link, MessageListener } from './link/Link.js';
import { listenThrough, writeThrough } from './link/linkOf.js';
import { isDisposed, type LinkState } from './link/LinkState.js';
import type { PendingSend } from './link/PendingSend.js';
import type { SendHandle } from './link/SendHandle.js';
import type { ManagedSocket } from './socket/ManagedSocket.js';
import type { SocketContext } from './socket/SocketContext.js';

/**
 * Carries out what a connector's users ask for: connecting, listening and sending. It has no state of its own, and
 * turns each request into commands for the {@link StateMachine}. It is also the connector's {@link Link}.
 */
export class ConnectorLink implements Link<Sendable, WebSocketMessage>, ConnectionHost {
  readonly settings: Settings;
  readonly hooks: ConnectorHooks;
  readonly events: ConnectorEvents;
  /** The connector's public `message$`, unless a subclass replaces it. */
  readonly message$: Observable<WebSocketMessage>;
  readonly #connector: MessageLink<Sendable, WebSocketMessage>;
  readonly #machine: StateMachine;

  constructor(connector: MessageLink<Sendable, WebSocketMessage>, machine: StateMachine, context: SocketContext) {
    this.settings = context.settings;
    this.hooks = context.hooks;
    this.events = context.events;
    this.#connector = connector;
    this.#machine = machine;
    this.message$ = new Observable((subscriber) => {
      subscriber.add(this.subscribeToFrames(subscriber));
      if (subscriber.closed) return;
      subscriber.add(machine.retainers.retain());
      machine.connectIfNeeded();
    });
  }

  get linkState(): LinkState {
    return this.#machine.linkState;
  }

  get linkState$(): Observable<LinkState> {
    return this.#machine.linkState$;
  }

  get #disposed(): boolean {
    return isDisposed(this.linkState.status);
  }

  // Connecting

  connect(signal: AbortSignal | undefined): Promise<WebSocketConnection> {
    const machine = this.#machine;
    return this.#runCommand(({ resolve, reject }) => {
      checkSignal(signal);
      if (machine.isDisconnected) this.#endSuspension();
      const release = machine.retainers.retain();
      const onConnected = (): void => {
        const connection = new VirtualConnection(this, release);
        resolve(connection);
        connection.keepEarlyFrames();
      };
      const onFailed = (error: unknown): void => {
        reject(error);
        release();
      };
      if (machine.state === State.Connected) return onConnected();
      machine.waitUntilConnected({ resolve: onConnected, reject: onFailed }, signal);
      if (machine.isDisconnected) machine.connect();
    });
  }

  reconnect(): Promise<void> {
    return this.#runCommand((deferred) => {
      this.#endSuspension();
      this.#machine.waitUntilConnected(deferred);
      this.#machine.connect();
    });
  }

  /** Runs `close`, and keeps the connector closed until the next `connect()` or `reconnect()`. */
  suspend(close: (onClosed: () => void) => void): Promise<void> {
    if (this.#disposed) return RESOLVED;
    return this.#runCommand(({ resolve }) => {
      this.#machine.suspended = true;
      close(resolve);
    });
  }

  retain(): Release {
    // If a subclass has replaced `message$`, then `listen` has subscribed to that, which retains the socket.
    return this.#connector.message$ === this.message$ ? this.#machine.retainers.retain() : noop;
  }

  connectIfNeeded(): void {
    this.#machine.connectIfNeeded();
  }

  #endSuspension(): void {
    if (this.#machine.accepted) throw new SocketError('CONNECT_FAILED', 'An accepted socket cannot be redialled');
    this.#machine.suspended = false;
  }

  /** Runs `command` as one sequencer change. If it throws, the promise rejects. */
  #runCommand<T>(command: (deferred: Deferred<T>) => void): Promise<T> {
    return new Promise((resolve, reject) => {
      if (this.#disposed) throw disposedError();
      this.events.sequencer.change(() => command({ resolve, reject }));
    });
  }

  // Receiving

  listen(listener: MessageListener<WebSocketMessage>): Release {
    const { message$ } = this.#connector;
    return message$ === this.message$ ? this.subscribeToFrames(listener) : listenThrough(message$, this, listener);
  }

  subscribeToFrames(listener: MessageListener<WebSocketMessage>): Release {
    this.#machine.accepted?.earlyFrames?.onListener();
    if (!this.#disposed) return this.events.frames.subscribe(listener);
    this.events.sequencer.change(() => listener.complete?.());
    return noop;
  }

  // Sending

  write(data: Sendable, options?: AbortOptions): PendingSend {
    return writeThrough(this.#connector, data, options);
  }

  /** Used by `VirtualConnection.send`. It never starts a connection attempt. */
  readonly sendFrame: SendFrame = (frame, handle, signal) => {
    const socket = this.#writableSocket();
    return socket ? socket.write(frame, handle) : this.#buffer(frame, handle, signal, false);
  };

  /** Used by the connector's own `send()`. It keeps the socket open while it waits and connects if necessary. */
  readonly sendFrameLazily: SendFrame = (frame, handle, signal) => {
    if (handle?.socket) return this.sendFrame(frame, handle, signal);
    const { retainers, state } = this.#machine;
    // Retain until the end of this tick, so that a burst of sends restarts the idle timer only once.
    if (!retainers.count && state === State.Connected) nextMicrotask(retainers.retain());
    const socket = this.#writableSocket();
    if (socket) return socket.write(frame, handle);
    return this.events.sequencer.change(() => this.#buffer(frame, handle, signal, true));
  };

  /** Returns the socket if a message can be written right now, without overtaking any other. */
  #writableSocket(): ManagedSocket | undefined {
    this.#machine.socket?.flushBatcher();
    const { socket, buffer } = this.#machine;
    return socket?.ready && !buffer.size && socket.writable ? socket : undefined;
  }

  #buffer(
    frame: WebSocketMessage,
    handle: SendHandle | undefined,
    signal: AbortSignal | undefined,
    isLazy: boolean,
  ): Promise<void> {
    const machine = this.#machine;
    if (this.#disposed) throw disposedError();
    const mayConnect = isLazy && !machine.suspended && !machine.accepted;
    if (machine.isDisconnected && !mayConnect) throw disconnectedError('send');
    const bytes = machine.buffer.checkRoomFor(frame, handle);
    const uncountReply = machine.accepted?.backpressure.countIfReply(bytes, handle);
    const releaseSocket = isLazy ? machine.retainers.retain() : noop;
    const onRemoved = (): void => {
      uncountReply?.();
      releaseSocket();
    };
    const pending = machine.buffer.add({ frame, bytes, handle, onRemoved }, signal);
    machine.connectIfNeeded();
    return pending;
  }
}
