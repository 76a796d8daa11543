import { distinctUntilChanged, map, Observable } from 'rxjs';
import { sharedInstance } from '../../support/sharedInstance.js';
import { disconnectedError } from '../definitions/errors.js';
import type { SocketError } from '../definitions/SocketError.js';
import type { ConnectorStatus } from '../definitions/types.js';
import { WebSocketState } from '../definitions/WebSocketState.js';
import type { ResetEpoch, Socket } from './Socket.js';

/**
 * What work that needs a socket can expect. The public `WebSocketState` is not enough for this, because `Disconnected`
 * can mean either "wait for the next socket" or "fail now".
 *
 * - `open`: a socket is open.
 * - `connecting`: a connection attempt or a retry delay is in progress.
 * - `paused`: there is no socket because of idleness or `disconnect()`. Work that is waiting keeps waiting.
 * - `reset`: like `paused`, but all earlier work must fail.
 * - `lost`: the retry policy gave up, or the connector was disposed.
 * - `detached`: this virtual connection was disposed. Its socket may still be open for other users.
 */
export type LinkPhase = 'open' | 'connecting' | 'paused' | 'reset' | 'lost' | 'detached';

/** An immutable snapshot of a link. The public `state`, `state$` and `status$` are all derived from it. */
export interface LinkState {
  readonly phase: LinkPhase;
  /** In the `reset`, `lost` and `detached` phases, the error that waiting work fails with. */
  readonly cause: SocketError | undefined;
  /** The open socket, or else the most recent one. */
  readonly socket: Socket | undefined;
  readonly status: ConnectorStatus;
  /**
   * Increases with each state. A request records this number when it starts, and ignores earlier state changes. This
   * is needed because emissions are queued: a request made right after `reset()` may still be told of that reset.
   */
  readonly version: number;
  readonly epoch: ResetEpoch;
}

/** The parts of a {@link LinkState} that a transition sets. `socket` and `status` stay as they were if left out. */
export type LinkStateChange = Pick<LinkState, 'phase'> & Partial<Pick<LinkState, 'cause' | 'socket' | 'status'>>;

export interface LinkStateSource {
  /** The state right now. During an emission, it may be newer than the last value that `linkState$` has emitted. */
  readonly linkState: LinkState;
  /** Emits the current state on subscription, and then each change. */
  readonly linkState$: Observable<LinkState>;
}

const STATE_SOURCE = 'stateSource';

export function initialLinkState(epoch: ResetEpoch = {}): LinkState {
  const status = { state: WebSocketState.Disconnected, attempt: 0 };
  return { phase: 'paused', cause: undefined, socket: undefined, status, version: 0, epoch };
}

/** Returns the state that follows `previous`. A reset also ends the previous state's epoch. */
export function nextLinkState(previous: LinkState, change: LinkStateChange): LinkState {
  const { phase, cause, socket = previous.socket, status = previous.status } = change;
  if (phase === 'reset') previous.epoch.resetError = cause;
  return {
    phase,
    cause,
    socket,
    status,
    version: previous.version + 1,
    epoch: phase === 'reset' ? {} : previous.epoch,
  };
}

export function isOpenOrConnecting({ phase }: LinkState): boolean {
  return phase === 'open' || phase === 'connecting';
}

export function isDisposed({ state }: Pick<ConnectorStatus, 'state'>): boolean {
  return state === WebSocketState.Disposing || state === WebSocketState.Disposed;
}

/** The error for new work when no socket is open or connecting. `action` names the work, such as "send". */
export function offlineError(state: LinkState, action: string): SocketError | undefined {
  if (isOpenOrConnecting(state)) return undefined;
  if (state.phase === 'lost' || state.phase === 'detached') return state.cause;
  return disconnectedError(action);
}

/** Derives the public `state$`. {@link stateSourceOf} can find `source` again from the result. */
export function toPublicStates(source: LinkStateSource): Observable<WebSocketState> {
  // The operators are created on subscription, because most of a server's sockets never have a subscriber.
  const state$ = new Observable<WebSocketState>((subscriber) =>
    source.linkState$
      .pipe(
        map(({ status }) => status.state),
        distinctUntilChanged(),
      )
      .subscribe(subscriber),
  );
  sharedInstance(state$, STATE_SOURCE, () => source);
  return state$;
}

/** The source behind a `state$`, if that observable came from {@link toPublicStates}. */
export function stateSourceOf(state$: Observable<WebSocketState>): LinkStateSource | undefined {
  return sharedInstance(state$, STATE_SOURCE, () => undefined);
}
