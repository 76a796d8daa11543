import { distinctUntilChanged, map, Observable } from 'rxjs';
import { sharedInstance } from '../../support/sharedInstance.js';
import type { Settings } from '../definitions/settings.js';
import { SocketError } from '../definitions/SocketError.js';
import { WebSocketState } from '../definitions/WebSocketState.js';
import { RELAY, type Relay } from './Relay.js';
import type { ResetEpoch, Socket } from './Socket.js';

/** What work that needs a socket can expect. The state alone does not say: `Disconnected` may be a pause or the end. */
export type Outlook =
  | { readonly kind: 'open'; readonly socket: Socket }
  | { readonly kind: 'dialling' }
  /** There is no socket, because none was wanted. Work that waits goes on waiting. */
  | { readonly kind: 'paused' }
  /** A pause that ends all earlier work. */
  | { readonly kind: 'reset'; readonly cause: SocketError }
  /** The retry policy gave up, or the connector was disposed. */
  | { readonly kind: 'lost'; readonly cause: SocketError }
  /** A connection was disposed. Its socket may well live on, for the others that share it. */
  | { readonly kind: 'detached'; readonly cause: SocketError };

/** Where a link stands. */
export type LinkState = Outlook & {
  readonly state: WebSocketState;
  /** Counts up. Work notes it when it begins, and so can tell news that is older than itself. */
  readonly serial: number;
  /** The open socket, or else the last one. */
  readonly latest?: Socket;
  readonly era: ResetEpoch;
  /** Those of a link that is not ours are unknown. */
  readonly settings: (Settings & { readonly [RELAY]?: Relay }) | undefined;
};

/** A link's situation, as it is and as it is told. */
export interface LinkStateSource {
  /** The truth of this moment. Inside an emission it may be ahead of `situation$`. */
  readonly linkState: LinkState;
  /** The current situation at once, then each change. */
  readonly linkState$: Observable<LinkState>;
}

export function initialLinkState(settings?: Settings): LinkState {
  return { kind: 'paused', state: WebSocketState.Disconnected, serial: 0, era: {}, settings };
}

/** The next situation. A reset ends the era of the one before. */
export function nextLinkState(previous: LinkState, state: WebSocketState, outlook: Outlook): LinkState {
  if (outlook.kind === 'reset') previous.era.resetError = outlook.cause;
  return Object.assign({}, outlook, {
    state,
    serial: previous.serial + 1,
    latest: outlook.kind === 'open' ? outlook.socket : previous.latest,
    era: outlook.kind === 'reset' ? {} : previous.era,
    settings: previous.settings,
  });
}

export function relayOf({ linkState: now }: LinkStateSource): Relay | undefined {
  return now.settings?.[RELAY];
}

/** Why work that has asked for a socket will get none, if that is so. */
export function offlineError(situation: LinkState, verb: string): SocketError | undefined {
  if (situation.kind === 'open' || situation.kind === 'dialling') return undefined;
  if (situation.kind === 'lost' || situation.kind === 'detached') return situation.cause;
  return new SocketError('CONNECTION_LOST', `Cannot ${verb} while disconnected: call connect() or reconnect()`);
}

export function statesOf(situations: LinkStateSource): Observable<WebSocketState> {
  // The pipe is laid for each subscriber, since most of a server's sockets never have one.
  const state$ = new Observable<WebSocketState>((subscriber) =>
    situations.linkState$
      .pipe(
        map(({ state }) => state),
        distinctUntilChanged(),
      )
      .subscribe(subscriber),
  );
  sharedInstance(state$, 'situations', () => situations);
  return state$;
}

export function situationsBehind(state$: Observable<WebSocketState>): LinkStateSource | undefined {
  return sharedInstance(state$, 'situations', () => undefined);
}
