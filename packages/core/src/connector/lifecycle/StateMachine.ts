import type { Observable } from 'rxjs';
import { abortReasonOf } from '../../support/abort.js';
import { LinkedList } from '../../support/LinkedList.js';
import { onAbort } from '../../support/onAbort.js';
import { OrderedSubject } from '../../support/OrderedSubject.js';
import { type Deferred, noop, RESOLVED } from '../../support/promises.js';
import { RefCount } from '../../support/RefCount.js';
import { Timer } from '../../support/Timer.js';
import type { ConnectorEvents } from '../connection/ConnectorEvents.js';
import { disposedError } from '../definitions/errors.js';
import { SocketError } from '../definitions/SocketError.js';
import type { ConnectorStatus, WebSocketMessage } from '../definitions/types.js';
import { WebSocketState as State } from '../definitions/WebSocketState.js';
import {
  initialLinkState,
  type LinkState,
  type LinkStateChange,
  type LinkStateSource,
  nextLinkState,
} from '../link/LinkState.js';
import type { CloseInfo } from '../socket/describeClose.js';
import { ManagedSocket, type ManagedSocketListener } from '../socket/ManagedSocket.js';
import type { SocketContext } from '../socket/SocketContext.js';
import type { ReadBackpressure } from './ReadBackpressure.js';
import { RetryPolicy } from './RetryPolicy.js';
import { SendBuffer } from './SendBuffer.js';

const CONNECTING: LinkStateChange = { phase: 'connecting' };
const PAUSED: LinkStateChange = { phase: 'paused' };

/** What only an accepted socket has. */
interface Accepted {
  readonly backpressure: ReadBackpressure;
  /** The argument of `adoptSocket()`. */
  readonly earlyFrames: { keep(frame: WebSocketMessage, deliver: () => void): void; onListener(): void } | undefined;
  readonly onClosed: () => void;
}

/**
 * Owns a connector's state, and makes every transition in the diagram of docs/lifecycle.md. It creates one
 * {@link ManagedSocket} for each attempt, and reacts to that socket's events.
 *
 * Commands must be called inside `sequencer.change()`, so that no subscriber sees a transition before it is complete.
 */
export class StateMachine implements LinkStateSource, ManagedSocketListener {
  linkState = initialLinkState();
  readonly linkState$: Observable<LinkState>;
  readonly status$: Observable<ConnectorStatus>;
  /** Counts what is keeping the socket open. It is the public `activeVirtualConnections`. */
  readonly retainers = new RefCount(() => this.#context.events.sequencer.change(() => this.#stopIfUnused()));
  readonly buffer: SendBuffer;
  /** The current attempt or socket. There is none while `Disconnected` or during a retry delay. */
  socket: ManagedSocket | undefined;
  /** Set by `disconnect()` and `reset()`. Until the next `connect()` or `reconnect()`, nothing connects lazily. */
  suspended = false;
  /** Set if the remote end opened the socket. An accepted socket is never closed for idleness, and never retried. */
  accepted: Accepted | undefined;
  readonly #context: SocketContext;
  readonly #events: ConnectorEvents;
  readonly #linkStates: OrderedSubject<LinkState>;
  readonly #statuses: OrderedSubject<ConnectorStatus>;
  readonly #retryPolicy: RetryPolicy;
  /** The idle timeout while `Connected`, and otherwise the retry delay. Every transition stops it. */
  readonly #timer: Timer;
  /** The `connect()` and `reconnect()` calls that are waiting for `Connected`. Each removes itself when it settles. */
  readonly #connectWaiters = new LinkedList<Deferred<void>>();
  /** Resolves the `disconnect()` and `reset()` calls that are waiting for the socket to close. */
  readonly #closeWaiters: (() => void)[] = [];
  /** How many sockets were replaced by a new one, and are still finishing their close. */
  #replacedSockets = 0;
  #lastError: SocketError | undefined;
  #lastClose: CloseInfo['close'] | undefined;

  constructor(context: SocketContext) {
    const { settings, events } = context;
    this.#context = context;
    this.#events = events;
    this.#linkStates = new OrderedSubject(events.sequencer, () => this.linkState);
    this.#statuses = new OrderedSubject(events.sequencer, () => this.linkState.status);
    this.#retryPolicy = new RetryPolicy(settings);
    this.#timer = new Timer(settings.zone);
    this.linkState$ = this.#linkStates.observable;
    this.status$ = this.#statuses.observable;
    this.buffer = new SendBuffer(settings.sendBufferBytes);
  }

  get state(): State {
    return this.linkState.status.state;
  }

  /** Whether new work has no socket to use, and none is being opened. */
  get isDisconnected(): boolean {
    return this.state === State.Disconnected || this.state === State.Disconnecting;
  }

  // Commands

  /** Starts a new attempt in place of any current attempt or socket, after `delayMs` if that is given. */
  connect(delayMs?: number): void {
    const state = this.isDisconnected || this.state === State.Connecting ? State.Connecting : State.Reconnecting;
    this.#discardSocket();
    if (delayMs !== undefined) return this.#connectAfter(delayMs, state);
    this.#transition(state, CONNECTING);
    this.socket = new ManagedSocket(this.#context, this.linkState.epoch, this);
    this.socket.connect();
  }

  /** Connects on behalf of a lazy user, such as a subscriber. Unlike other commands, it may be called from anywhere. */
  connectIfNeeded(): void {
    if (!this.isDisconnected || this.suspended || this.accepted || !this.retainers.count) return;
    this.#events.sequencer.change(() => this.connect(this.#retryPolicy.takeLazyConnectDelay()));
  }

  /** Settles `waiter` when the state becomes `Connected`, when no socket is coming any more, or on an abort. */
  waitUntilConnected({ resolve, reject }: Deferred<void>, signal?: AbortSignal): void {
    const settle = (outcome: () => void): void => {
      if (node.removed) return;
      stopWatchingSignal();
      this.#connectWaiters.remove(node);
      outcome();
    };
    const node = this.#connectWaiters.add({
      resolve: () => settle(resolve),
      reject: (error) => settle(() => reject(error)),
    });
    const stopWatchingSignal = onAbort(signal, () => node.value.reject(abortReasonOf(signal)));
  }

  /** Sends the buffered messages and closes the socket. If there is no open socket, it cancels the attempt or delay. */
  close(code = 1000, reason = '', onClosed = noop): void {
    if (this.linkState.phase === 'lost') this.#publish(PAUSED);
    if (this.state === State.Disconnected) return onClosed();
    this.#closeWaiters.push(onClosed);
    if (this.state === State.Disconnecting) return;
    const details = { closeCode: code, closeReason: reason };
    this.#transition(State.Disconnecting, PAUSED);
    this.#beginClose(new SocketError('CONNECTION_LOST', 'The connector was disconnected', details), code, reason);
  }

  /** Closes without sending the buffered messages, and fails all earlier work. */
  reset(onClosed: () => void): void {
    const cause = new SocketError('RESET', 'The connector was reset');
    if (this.isDisconnected) this.#publish({ phase: 'reset', cause });
    else this.#transition(State.Disconnecting, { phase: 'reset', cause });
    if (this.state === State.Disconnected) return onClosed();
    this.#closeWaiters.push(onClosed);
    if (this.buffer.size) this.#events.report(cause);
    this.buffer.rejectAll(cause);
    this.#beginClose(cause);
  }

  dispose(): void {
    const cause = disposedError();
    this.#transition(State.Disposing, { phase: 'lost', cause });
    this.#beginClose(cause);
  }

  /** Ends a retry delay early, or checks that an open socket is still alive. */
  wake(): void {
    if (this.state === State.Reconnecting && !this.socket) this.connect();
    else this.socket?.checkAlive();
  }

  // Socket events

  onReady(socket: ManagedSocket, protocol: string | undefined, heldFrames: WebSocketMessage[]): void {
    this.#lastError = undefined;
    this.#transition(State.Connected, { phase: 'open', socket }, protocol ? { protocol } : {});
    this.#retryPolicy.startStableTimer();
    while (this.#connectWaiters.first) this.#connectWaiters.first.value.resolve();
    for (const frame of heldFrames) {
      this.#events.sequencer.emit(() => {
        if (!socket.epoch.resetError && !this.#keepIfEarly(socket, frame)) this.#events.frames.next(frame, socket);
      });
    }
    this.#stopIfUnused();
    if (this.socket) this.onDrain(this.socket);
  }

  onFrame(socket: ManagedSocket, frame: WebSocketMessage): void {
    const backpressure = this.accepted?.backpressure;
    if (!backpressure) return this.#events.deliver(frame, socket);
    if (this.#keepIfEarly(socket, frame)) return;
    backpressure.delivering = true;
    this.#events.deliver(frame, socket);
    backpressure.delivering = false;
    if (backpressure.isBackedUp(socket)) socket.pauseReading();
  }

  /** If an accepted socket has never had a listener, gives the frame to the transport to keep, and returns true. */
  #keepIfEarly(socket: ManagedSocket, frame: WebSocketMessage): boolean {
    const earlyFrames = this.accepted?.earlyFrames;
    const hasEverHadListener = this.#events.frames.lastIndex > 0;
    if (!earlyFrames || hasEverHadListener) return false;
    earlyFrames.keep(frame, () => this.#events.sequencer.event(() => socket.ready && this.onFrame(socket, frame)));
    return true;
  }

  onDrain(socket: ManagedSocket): void {
    this.buffer.flush(socket);
    if (!this.accepted?.backpressure.isBackedUp(socket)) socket.resumeReading();
    // Once the buffer is empty, a graceful close can send its close frame.
    if (!this.buffer.size) socket.sendCloseFrame();
  }

  /**
   * An accepted socket closes with `code`. A client may not send that code, so it fails the socket and then retries.
   */
  onCloseRequest(socket: ManagedSocket, code: number, reason: string): Promise<void> {
    if (this.accepted) {
      return new Promise((resolve) => this.#events.sequencer.change(() => this.close(code, reason, resolve)));
    }
    socket.fail(new Error(reason));
    return RESOLVED;
  }

  onEnd(socket: ManagedSocket, info: CloseInfo): void {
    if (socket !== this.socket) {
      this.#replacedSockets--;
      return this.#finishDisposal();
    }
    this.socket = undefined;
    this.#rejectSendsPinnedTo(socket);
    this.#lastClose = info.close;
    if (!info.clean) this.#lastError = info.cause;
    if (this.state === State.Disconnecting || this.state === State.Disposing) this.#finishClose(info);
    else this.#retryOrGiveUp(info);
  }

  // Transitions

  #retryOrGiveUp(info: CloseInfo): void {
    const statusBefore = this.linkState.status;
    const decision = this.retainers.count && !this.accepted ? this.#retryPolicy.decide(info) : info.cause;
    // The policy is the user's code. It may have called the connector, or released its last connection.
    const stateChanged = statusBefore !== this.linkState.status;
    if (typeof decision !== 'number' && !stateChanged) return this.#giveUp(decision, info);
    if (!info.clean) this.#events.report(info.cause);
    if (typeof decision !== 'number' || stateChanged) return;
    this.#connectAfter(decision, State.Reconnecting);
    this.#stopIfUnused();
  }

  #connectAfter(delayMs: number, state: State): void {
    this.#transition(state, CONNECTING, { retryAt: Date.now() + delayMs });
    this.#startTimer(delayMs, () => this.connect());
  }

  #giveUp(cause: SocketError, info: CloseInfo): void {
    const isFailure = !info.clean || cause !== info.cause;
    if (info.idle && !isFailure) return this.#enterDisconnected(cause);
    if (isFailure) this.#lastError = cause;
    this.#retryPolicy.recordGiveUp();
    // Subscribers get the error before the state changes, so code that reacts to `Disconnected` finds them all gone.
    if (!this.accepted) this.#events.failListeners(cause);
    this.#enterDisconnected(cause, { phase: 'lost', cause }, isFailure);
  }

  /** If nothing retains the socket, starts its idle timeout or cancels the attempt. Otherwise stops that timeout. */
  #stopIfUnused(): void {
    const isUsed = this.retainers.count > 0 || !!this.accepted;
    if (this.state === State.Connected) {
      if (isUsed) this.#timer.stop();
      else this.#startTimer(this.#context.settings.idleTimeoutMs, () => this.close());
    } else if (!isUsed && (this.state === State.Connecting || this.state === State.Reconnecting)) {
      // `reconnect()` does not retain the socket, but its attempt is allowed to finish.
      if (this.socket && this.#connectWaiters.size) return;
      this.#discardSocket();
      this.#enterDisconnected(disposedError('last connection'));
    }
  }

  #beginClose(cause: SocketError, code?: number, reason?: string): void {
    this.socket?.end(cause);
    this.#rejectConnectWaiters(cause);
    if (this.socket?.established) {
      this.socket.beginClose(code, reason);
      this.onDrain(this.socket);
    } else {
      this.#discardSocket();
      this.#enterDisconnected(cause);
    }
  }

  /** A close that timed out is reported, because messages that the socket had accepted may not have arrived. */
  #finishClose({ cause }: CloseInfo): void {
    if (cause.code === 'TIMEOUT') this.#events.report(cause);
    else this.#lastError = undefined;
    this.#enterDisconnected(this.state === State.Disposing ? disposedError() : cause);
  }

  /** There is no socket and none is coming, so everything that waits for one is rejected with `cause`. */
  #enterDisconnected(cause: SocketError, change = PAUSED, isFailure = false): void {
    if (isFailure || this.buffer.size) this.#events.report(cause);
    if (this.state !== State.Disposing) this.#transition(State.Disconnected, change);
    this.#retryPolicy.reset();
    this.#rejectConnectWaiters(cause);
    this.buffer.rejectAll(cause);
    this.#resolveCloseWaiters();
    if (this.state === State.Disconnected) this.accepted?.onClosed();
    else this.#finishDisposal();
  }

  #finishDisposal(): void {
    if (this.state !== State.Disposing || this.socket || this.#replacedSockets) return;
    this.#transition(State.Disposed, this.linkState);
    this.#events.sequencer.emit(() => this.#events.frames.complete());
    for (const subject of [this.#linkStates, this.#statuses, this.#events.errors]) subject.complete();
  }

  /** Cancels the current attempt, or lets the current socket close in the background. */
  #discardSocket(): void {
    const { socket } = this;
    socket?.flushBatcher();
    this.socket = undefined;
    this.#resolveCloseWaiters();
    if (!socket?.established) return socket?.destroy();
    const details = { closeCode: 1000, closeReason: '' };
    socket.end(new SocketError('CONNECTION_LOST', 'The socket was replaced by a new one', details));
    this.#rejectSendsPinnedTo(socket);
    this.#replacedSockets++;
    socket.beginClose();
    socket.sendCloseFrame();
  }

  #rejectSendsPinnedTo(socket: ManagedSocket): void {
    this.buffer.rejectPinnedToEndedSocket();
    socket.abortPendingSends();
  }

  #rejectConnectWaiters(cause: SocketError): void {
    while (this.#connectWaiters.first) this.#connectWaiters.first.value.reject(cause);
  }

  #resolveCloseWaiters(): void {
    for (const resolve of this.#closeWaiters.splice(0)) resolve();
  }

  #transition(state: State, change: LinkStateChange, details?: Partial<ConnectorStatus>): void {
    this.socket?.flushBatcher();
    this.#timer.stop();
    this.#retryPolicy.stopStableTimer();
    const status = {
      state,
      attempt: state === State.Reconnecting ? Math.max(1, this.#retryPolicy.retries) : 0,
      ...(this.#lastError && { error: this.#lastError }),
      ...(this.#lastClose && { lastClose: this.#lastClose }),
      ...details,
    };
    this.#publish({ ...change, status });
    this.#statuses.next(status);
    this.#events.log('state', state, status);
  }

  /** Sets the state and tells the layers above. By itself it changes only the phase, which `status$` does not show. */
  #publish(change: LinkStateChange): void {
    this.linkState = nextLinkState(this.linkState, change);
    this.#linkStates.next(this.linkState);
  }

  #startTimer(delayMs: number, command: () => void): void {
    this.#timer.start(delayMs, () => this.#events.sequencer.change(command));
  }
}
