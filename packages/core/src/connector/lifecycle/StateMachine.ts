import { LinkedList } from '../../support/LinkedList.js';
import { type Deferred, noop } from '../../support/promises.js';
import { Timer } from '../../support/Timer.js';
import type { ConnectorEvents } from '../connection/ConnectorEvents.js';
import { disposedError } from '../definitions/errors.js';
import { SocketError } from '../definitions/SocketError.js';
import type { ConnectorStatus, WebSocketMessage } from '../definitions/types.js';
import { WebSocketState as State } from '../definitions/WebSocketState.js';
import type { Outlook } from '../link/LinkState.js';
import type { CloseInfo } from '../socket/describeClose.js';
import { ManagedSocket, type SessionContext, type SessionOwner } from '../socket/ManagedSocket.js';
import { SendBuffer } from '../socket/SendBuffer.js';
import { RetryPolicy } from './RetryPolicy.js';

const DIALLING: Outlook = { kind: 'dialling' };
const PAUSED: Outlook = { kind: 'paused' };

/** What the lifecycle asks of those who share it. */
export interface Demand {
  /** How many of them hold the socket. */
  readonly leases: number;
  /** The far end opened the socket, so it is always wanted, and never retried. */
  readonly accepted: boolean;
  /** The socket is gone, and the policy has given up. Comes before the change of state. */
  lost(cause: SocketError): void;
  /** The state has become `Disconnected`, for whatever reason. */
  disconnected(): void;
}

/**
 * The state machine, drawn in docs/lifecycle.md. Its methods must run inside the sequencer, so that nobody hears of a
 * transition until it is complete.
 */
export class StateMachine implements SessionOwner {
  readonly buffer: SendBuffer;
  /** Those who wait for `Connected`. Each removes itself when it is settled. */
  readonly arrivals = new LinkedList<Deferred<void>>();
  /** The one live attempt or socket. There is none while `Disconnected`, or during a retry wait. */
  session: ManagedSocket | undefined;
  /** How many sockets were replaced, and are finishing their close out of sight. */
  #retired = 0;
  readonly #context: SessionContext;
  readonly #announcer: ConnectorEvents;
  readonly #demand: Demand;
  readonly #policy: RetryPolicy;
  /** The idle countdown while `Connected`, and the wait while `Reconnecting`. Every transition stops it. */
  readonly #timer: Timer;
  #error: SocketError | undefined;
  #lastClose: CloseInfo['close'] | undefined;
  readonly #onClosed: (() => void)[] = [];

  constructor(context: SessionContext, demand: Demand) {
    this.#context = context;
    this.#announcer = context.announcer;
    this.#demand = demand;
    this.#policy = new RetryPolicy(context.settings);
    this.#timer = new Timer(context.settings.zone);
    this.buffer = new SendBuffer(context.settings.sendBufferBytes);
  }

  get state(): State {
    return this.#announcer.status.state;
  }

  /** Whether there is no socket for new work to use, and none on the way. */
  get closed(): boolean {
    return this.state === State.Disconnected || this.state === State.Disconnecting;
  }

  /** Only an accepted socket stops reading, or two ends that each wait for the other would wait for ever. */
  get crowded(): boolean {
    return this.#demand.accepted && this.buffer.crowded;
  }

  // Commands

  /** Replaces whatever there is with a new attempt, after `waitMs` if that is given. */
  dial(waitMs?: number): void {
    const state = this.closed || this.state === State.Connecting ? State.Connecting : State.Reconnecting;
    this.#retire();
    if (waitMs !== undefined) return this.#wait(state, waitMs);
    this.#enter(state, DIALLING);
    this.session = new ManagedSocket(this.#context, this);
    this.session.dial();
  }

  /** Flushes and closes an open socket, or else abandons the attempt or wait. */
  close(code = 1000, reason = '', onClosed = noop): void {
    if (this.#announcer.linkState.kind === 'lost') this.#announcer.expect(PAUSED);
    if (this.state === State.Disconnected) return onClosed();
    this.#onClosed.push(onClosed);
    if (this.state === State.Disconnecting) return;
    const details = { closeCode: code, closeReason: reason };
    this.#enter(State.Disconnecting, PAUSED);
    this.#windDown(new SocketError('CONNECTION_LOST', 'The connector was disconnected', details), code, reason);
  }

  /** For the layers above. A client may not send their codes, and has a retry policy to consult, so it drops instead. */
  closeSocket(session: ManagedSocket, code: number, reason: string): Promise<void> {
    return new Promise((resolve) => {
      if (!session.socket.open) return resolve();
      if (this.#demand.accepted) return this.#announcer.sequencer.change(() => this.close(code, reason, resolve));
      session.fail(new Error(reason));
      resolve();
    });
  }

  /** Closes with nothing flushed, and ends all work that was made before. */
  reset(onClosed: () => void): void {
    const cause = new SocketError('RESET', 'The connector was reset');
    if (this.closed) this.#announcer.expect({ kind: 'reset', cause });
    else this.#enter(State.Disconnecting, { kind: 'reset', cause });
    if (this.state === State.Disconnected) return onClosed();
    this.#onClosed.push(onClosed);
    if (this.buffer.size) this.#announcer.report(cause);
    this.buffer.rejectAll(cause);
    this.#windDown(cause);
  }

  dispose(): void {
    const cause = disposedError();
    this.#enter(State.Disposing, { kind: 'lost', cause });
    this.#windDown(cause);
  }

  demandChanged(): void {
    const wanted = this.#demand.leases > 0 || this.#demand.accepted;
    if (this.state === State.Connected) {
      if (wanted) this.#timer.stop();
      else this.#startTimer(this.#context.settings.idleTimeoutMs, () => this.close());
    } else if (!wanted && (this.state === State.Connecting || this.state === State.Reconnecting)) {
      // Whoever still waits has called `reconnect()`, and is owed the attempt that is under way.
      if (this.session && this.arrivals.size) return;
      this.#retire();
      this.#settle(disposedError('last connection'));
    }
  }

  wake(): void {
    if (this.state === State.Reconnecting && !this.session) this.dial();
    else this.session?.probe();
  }

  // Events from sessions

  ready({ socket }: ManagedSocket, protocol: string | undefined, held: WebSocketMessage[]): void {
    this.#error = undefined;
    this.#enter(State.Connected, { kind: 'open', socket }, protocol ? { protocol } : {});
    this.#policy.socketOpened();
    while (this.arrivals.first) this.arrivals.first.value.resolve();
    for (const frame of held) {
      this.#announcer.sequencer.emit(() => {
        if (!socket.epoch.resetError) this.#announcer.frames.next(frame);
      });
    }
    this.demandChanged();
    this.drained(this.session);
  }

  drained(session: ManagedSocket | undefined): void {
    if (!session) return;
    this.buffer.flush(session);
    session.readOn();
    if (!this.buffer.size) session.sendClose();
  }

  ended(session: ManagedSocket, ending: CloseInfo): void {
    if (session !== this.session) {
      this.#retired--;
      return this.#finishDisposal();
    }
    this.session = undefined;
    this.#stopFlushing(session);
    this.#lastClose = ending.close;
    if (!ending.clean) this.#error = ending.cause;
    if (this.state === State.Disconnecting || this.state === State.Disposing) return this.#endedOnRequest(ending);

    const { status } = this.#announcer;
    const verdict = this.#demand.leases && !this.#demand.accepted ? this.#policy.next(ending) : ending.cause;
    // The policy is user code, and may have moved the connector on, or let go of the last connection.
    const superseded = status !== this.#announcer.status;
    if (typeof verdict !== 'number' && !superseded) return this.#giveUp(verdict, ending);
    if (!ending.clean) this.#announcer.report(ending.cause);
    if (typeof verdict !== 'number' || superseded) return;
    this.#wait(State.Reconnecting, verdict);
    this.demandChanged();
  }

  // Transitions

  #wait(state: State, ms: number): void {
    this.#enter(state, DIALLING, { retryAt: Date.now() + ms });
    this.#startTimer(ms, () => this.dial());
  }

  #giveUp(cause: SocketError, ending: CloseInfo): void {
    const failed = !ending.clean || cause !== ending.cause;
    if (ending.idle && !failed) return this.#settle(cause);
    if (failed) this.#error = cause;
    // Lazy subscribers hear first, so that whoever reacts to `Disconnected` starts on a clean slate.
    this.#demand.lost(cause);
    this.#settle(cause, { kind: 'lost', cause }, failed);
  }

  #windDown(cause: SocketError, code?: number, reason?: string): void {
    this.session?.socket.end(cause);
    while (this.arrivals.first) this.arrivals.first.value.reject(cause);
    if (this.session?.established) {
      this.session.windDown(code, reason);
      this.drained(this.session);
    } else {
      this.#retire();
      this.#settle(cause);
    }
  }

  /** A close that ran out of time is reported, because what the socket had taken may not have arrived. */
  #endedOnRequest({ cause }: CloseInfo): void {
    const timedOut = cause.code === 'TIMEOUT';
    if (timedOut) this.#announcer.report(cause);
    else this.#error = undefined;
    this.#settle(this.state === State.Disposing ? disposedError() : cause);
  }

  /** There is no socket, and none is coming: whatever waits for one is rejected. */
  #settle(cause: SocketError, outlook = PAUSED, report = false): void {
    if (report || this.buffer.size) this.#announcer.report(cause);
    if (this.state !== State.Disposing) this.#enter(State.Disconnected, outlook);
    this.#policy.reset();
    while (this.arrivals.first) this.arrivals.first.value.reject(cause);
    this.buffer.rejectAll(cause);
    this.#releaseClosers();
    if (this.state === State.Disconnected) this.#demand.disconnected();
    else this.#finishDisposal();
  }

  #finishDisposal(): void {
    if (this.state !== State.Disposing || this.session || this.#retired) return;
    this.#enter(State.Disposed, this.#announcer.linkState);
    this.#announcer.complete();
  }

  #retire(): void {
    const { session } = this;
    session?.socket.batcher?.flush();
    this.session = undefined;
    this.#releaseClosers();
    if (!session?.established) return session?.abandon();
    const details = { closeCode: 1000, closeReason: '' };
    session.socket.end(new SocketError('CONNECTION_LOST', 'The socket was replaced by a new one', details));
    this.#stopFlushing(session);
    this.#retired++;
    session.windDown();
    session.sendClose();
  }

  #stopFlushing({ socket }: ManagedSocket): void {
    this.buffer.rejectExpired();
    socket.stopFlushing();
  }

  #releaseClosers(): void {
    for (const onClosed of this.#onClosed.splice(0)) onClosed();
  }

  #enter(state: State, outlook: Outlook, extra?: Partial<ConnectorStatus>): void {
    this.session?.socket.batcher?.flush();
    this.#timer.stop();
    this.#policy.socketEnded();
    const status = {
      state,
      attempt: state === State.Reconnecting ? Math.max(1, this.#policy.tries) : 0,
      ...(this.#error && { error: this.#error }),
      ...(this.#lastClose && { lastClose: this.#lastClose }),
      ...extra,
    };
    this.#announcer.publish(status, outlook);
  }

  #startTimer(ms: number, task: () => void): void {
    this.#timer.start(ms, () => this.#announcer.sequencer.change(task));
  }
}
