import { distinctUntilChanged, map, Observable } from 'rxjs';
import { shared } from '../../support/shared.js';
import type { Settings } from '../definitions/settings.js';
import { SocketError } from '../definitions/SocketError.js';
import { WebSocketState } from '../definitions/WebSocketState.js';
import { RELAY, type Relay } from './Relay.js';
import type { Era, Socket } from './Socket.js';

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
export type Situation = Outlook & {
  readonly state: WebSocketState;
  /** Counts up. Work notes it when it begins, and so can tell news that is older than itself. */
  readonly serial: number;
  /** The open socket, or else the last one. */
  readonly latest?: Socket;
  readonly era: Era;
  /** Those of a link that is not ours are unknown. */
  readonly settings: (Settings & { readonly [RELAY]?: Relay }) | undefined;
};

/** A link's situation, as it is and as it is told. */
export interface Situations {
  /** The truth of this moment. Inside an emission it may be ahead of `situation$`. */
  readonly now: Situation;
  /** The current situation at once, then each change. */
  readonly situation$: Observable<Situation>;
}

export function firstSituation(settings?: Settings): Situation {
  return { kind: 'paused', state: WebSocketState.Disconnected, serial: 0, era: {}, settings };
}

/** The next situation. A reset ends the era of the one before. */
export function following(previous: Situation, state: WebSocketState, outlook: Outlook): Situation {
  if (outlook.kind === 'reset') previous.era.endedBy = outlook.cause;
  return Object.assign({}, outlook, {
    state,
    serial: previous.serial + 1,
    latest: outlook.kind === 'open' ? outlook.socket : previous.latest,
    era: outlook.kind === 'reset' ? {} : previous.era,
    settings: previous.settings,
  });
}

export function relayOf({ now }: Situations): Relay | undefined {
  return now.settings?.[RELAY];
}

/** Why work that has asked for a socket will get none, if that is so. */
export function offlineError(situation: Situation, verb: string): SocketError | undefined {
  if (situation.kind === 'open' || situation.kind === 'dialling') return undefined;
  if (situation.kind === 'lost' || situation.kind === 'detached') return situation.cause;
  return new SocketError('CONNECTION_LOST', `Cannot ${verb} while disconnected: call connect() or reconnect()`);
}

export function statesOf(situations: Situations): Observable<WebSocketState> {
  // The pipe is laid for each subscriber, since most of a server's sockets never have one.
  const state$ = new Observable<WebSocketState>((subscriber) =>
    situations.situation$
      .pipe(
        map(({ state }) => state),
        distinctUntilChanged(),
      )
      .subscribe(subscriber),
  );
  shared(state$, 'situations', () => situations);
  return state$;
}

export function situationsBehind(state$: Observable<WebSocketState>): Situations | undefined {
  return shared(state$, 'situations', () => undefined);
}
