import { concatWith, finalize, map, NEVER, type Observable, ReplaySubject, share, take } from 'rxjs';
import { nextMicrotask, noop, rejected } from '../../support/promises.js';
import type { Release } from '../../support/RefCount.js';
import { disposedError, isSocketError } from '../definitions/errors.js';
import { SocketError } from '../definitions/SocketError.js';
import type { AbortOptions, MessageLink } from '../definitions/types.js';
import { WebSocketState as State } from '../definitions/WebSocketState.js';
import type { ConnectorHooks, Link, MessageListener } from './Link.js';
import {
  initialLinkState,
  isDisposed,
  type LinkState,
  type LinkStateChange,
  nextLinkState,
  stateSourceOf,
} from './LinkState.js';
import { fromPublicSend, type PendingSend } from './PendingSend.js';
import { type SendHandle, sendHandleIn } from './SendHandle.js';
import { Socket } from './Socket.js';

const ACTIVE_STATES = [State.Connecting, State.Reconnecting, State.Connected];

/** Stands for one `Connected` period of a link that the user implemented. */
class InferredSocket extends Socket {
  close(code: number, reason: string): Promise<void> {
    return rejected(new Error(`The link should be closed with ${code} (${reason}), but a MessageLink cannot close`));
  }
}

/**
 * Adapts a `MessageLink` that the user implemented. Such a link has only `message$`, `state$` and `send()`, so the
 * adapter infers sockets from states: each `Connected` state is a new socket. It can do that only while `linkState$`
 * has a subscriber.
 */
export class LinkAdapter<Out, In> implements Link<Out, In> {
  readonly linkState$: Observable<LinkState>;
  readonly settings = undefined;
  readonly hooks: ConnectorHooks = {};
  readonly #source: MessageLink<Out, In>;
  #lastState = initialLinkState();
  /** A lazy link errors its `message$` just before it becomes `Disconnected`. This is that error. */
  #messageError: SocketError | undefined;

  constructor(source: MessageLink<Out, In>) {
    this.#source = source;
    // Public states do not show a reset. If the user's link reuses a connector's `state$`, we read resets from that.
    const wrapped = stateSourceOf(source.state$);
    const states$ = wrapped
      ? wrapped.linkState$.pipe(
          map(({ status, phase, cause }) => this.#enter(status.state, phase === 'reset' && cause)),
        )
      : source.state$.pipe(map((state) => this.#enter(state)));
    this.linkState$ = states$.pipe(
      concatWith(NEVER),
      finalize(() => this.#setState(State.Disconnected, { phase: 'paused' })),
      share({ connector: () => new ReplaySubject(1) }),
    );
  }

  get linkState(): LinkState {
    let current = this.#lastState;
    if (ACTIVE_STATES.includes(current.status.state)) return current;
    // During an emission the last state may be out of date, so check again before reporting that no socket is coming.
    this.#source.state$.pipe(take(1)).subscribe((state) => {
      if (ACTIVE_STATES.includes(state)) current = { ...current, phase: 'connecting', cause: undefined };
    });
    return current;
  }

  get #openSocket(): Socket | undefined {
    return this.#lastState.phase === 'open' ? this.#lastState.socket : undefined;
  }

  listen(listener: MessageListener<In>): Release {
    const subscription = this.linkState$.subscribe();
    subscription.add(
      this.#source.message$.subscribe({
        next: (message) => listener.next(message, this.#openSocket),
        error: (error: unknown) => {
          if (isSocketError(error)) this.#messageError = error;
          listener.error?.(error);
        },
        complete: () => listener.complete?.(),
      }),
    );
    return () => subscription.unsubscribe();
  }

  retain(): Release {
    // Subscribing to `message$`, which `listen` does, is the only way to keep such a link open.
    return noop;
  }

  connectIfNeeded(): void {
    // The user's link decides when to connect.
  }

  write(data: Out, options?: AbortOptions): PendingSend {
    const handle = sendHandleIn(options);
    if (!handle) return fromPublicSend(this.#source.send(data, options));
    if (handle.cancelReason) return rejected(handle.cancelReason);
    const socket = this.#openSocket;
    handle.markSending();
    const pending = fromPublicSend(this.#source.send(data, { signal: handle.signal }));
    if (pending) this.#recordSocketOf(pending, handle, socket);
    return pending;
  }

  /**
   * Guesses which socket took a message. It is the socket that was open at the call, unless that socket ends before the
   * send resolves. The guess is dropped one microtask late, because a promise that has already resolved needs that long
   * to run its callbacks.
   */
  #recordSocketOf(pending: Promise<void>, handle: SendHandle, socket: Socket | undefined): void {
    const subscription = this.linkState$.subscribe(() => {
      if (socket?.cause) nextMicrotask(() => (socket = undefined));
    });
    const onWritten = (): void => {
      if (socket) handle.markWritten(socket);
    };
    void pending.then(onWritten, noop).then(() => subscription.unsubscribe());
  }

  #enter(state: State, resetError?: SocketError | false): LinkState {
    return this.#setState(state, resetError ? { phase: 'reset', cause: resetError } : this.#inferChange(state));
  }

  #inferChange(state: State): LinkStateChange {
    if (state === State.Connected) return { phase: 'open', socket: new InferredSocket(this.#lastState.epoch) };
    if (ACTIVE_STATES.includes(state)) return { phase: 'connecting' };
    if (isDisposed({ state })) return { phase: 'lost', cause: disposedError('link') };
    // `disconnect()` always passes through `Disconnecting`, so a direct step to `Disconnected` means that it gave up.
    const gaveUp = state === State.Disconnected && ACTIVE_STATES.includes(this.#lastState.status.state);
    return gaveUp ? { phase: 'lost', cause: this.#messageError ?? connectionLost(state) } : { phase: 'paused' };
  }

  #setState(state: State, change: LinkStateChange): LinkState {
    const { socket } = this.#lastState;
    socket?.end(change.cause ?? connectionLost(state));
    // A graceful close still sends the messages that are waiting.
    if (state !== State.Disconnecting && state !== State.Disposing) socket?.abortPendingSends();
    this.#messageError = undefined;
    this.#lastState = nextLinkState(this.#lastState, { ...change, status: { state, attempt: 0 } });
    return this.#lastState;
  }
}

function connectionLost(state: State): SocketError {
  return new SocketError('CONNECTION_LOST', `The connection was lost (${state})`);
}
