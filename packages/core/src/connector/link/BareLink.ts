import { concatWith, finalize, map, NEVER, type Observable, type Observer, ReplaySubject, share, take } from 'rxjs';
import { DONE, noop, rejected, soon } from '../../support/promises.js';
import type { Lifetime } from '../../support/Scope.js';
import { disposedError, isSocketError } from '../definitions/errors.js';
import { SocketError } from '../definitions/SocketError.js';
import type { AbortOptions, MessageLink } from '../definitions/types.js';
import { WebSocketState as State } from '../definitions/WebSocketState.js';
import type { Link } from './Link.js';
import { firstSituation, following, type Outlook, type Situation, situationsBehind } from './Situation.js';
import { Socket } from './Socket.js';
import { ticketIn } from './Ticket.js';

const OPEN_OR_DIALLING = [State.Connecting, State.Reconnecting, State.Connected];

/** Adapts a user's own `MessageLink`. It is the one place where sockets have to be inferred from states. */
export class BareLink<Out, In> implements Link<Out, In> {
  readonly situation$: Observable<Situation>;
  readonly demand = noop;
  readonly hold = noop;
  readonly #source: MessageLink<Out, In>;
  #heard = firstSituation();
  /** A lazy link says why it has given up just before its state does. */
  #failure: SocketError | undefined;

  constructor(source: MessageLink<Out, In>) {
    this.#source = source;
    // States cannot tell of a reset. A link that wraps one of ours, and passes on its `state$`, lets us ask.
    const news$: Observable<Situation | { state: State; kind?: undefined }> =
      situationsBehind(source.state$)?.situation$ ?? source.state$.pipe(map((state) => ({ state })));
    this.situation$ = news$.pipe(
      concatWith(NEVER),
      map((news) => this.#enter(news.state, news.kind === 'reset' ? news : this.#outlookIn(news.state))),
      finalize(() => this.#enter(State.Disconnected, { kind: 'paused' })),
      share({ connector: () => new ReplaySubject(1) }),
    );
  }

  /** Asks afresh before it says that no socket is coming, because inside an emission what it has heard may lag. */
  get now(): Situation {
    let now = this.#heard;
    if (OPEN_OR_DIALLING.includes(now.state)) return now;
    this.#source.state$.pipe(take(1)).subscribe((state) => {
      if (OPEN_OR_DIALLING.includes(state)) now = { ...now, kind: 'dialling' };
    });
    return now;
  }

  get origin(): Socket | undefined {
    return this.#heard.kind === 'open' ? this.#heard.socket : undefined;
  }

  listen(listener: Observer<In>, listening: Lifetime): void {
    const subscription = this.situation$.subscribe();
    subscription.add(
      this.#source.message$.subscribe({
        next: (message) => listener.next(message),
        error: (error: unknown) => {
          if (isSocketError(error)) this.#failure = error;
          listener.error(error);
        },
        complete: () => listener.complete(),
      }),
    );
    listening.add(() => subscription.unsubscribe());
  }

  send(data: Out, options?: AbortOptions): Promise<void> {
    const ticket = ticketIn(options);
    if (!ticket) return this.#source.send(data, options);
    if (ticket.expired) return rejected(ticket.expired);
    let taker = this.origin;
    ticket.leave();
    const sending = this.#source.send(data, { signal: ticket.signal });
    if (sending === DONE) return sending;
    // If the socket ends first, the next must have taken it. But a promise that had already resolved says so a turn late.
    const watching = this.situation$.subscribe(() => {
      if (taker?.cause) soon(() => (taker = undefined));
    });
    const taken = (): void => {
      if (taker) ticket.takeOn(taker);
    };
    void sending.then(taken, noop).then(() => watching.unsubscribe());
    return sending;
  }

  #outlookIn(state: State): Outlook {
    if (state === State.Connected) return { kind: 'open', socket: new Socket(this.#heard.era, cannotClose) };
    if (OPEN_OR_DIALLING.includes(state)) return { kind: 'dialling' };
    if (state === State.Disposing || state === State.Disposed) return { kind: 'lost', cause: disposedError('link') };
    // `disconnect()` always goes by way of `Disconnecting`.
    const gaveUp = state === State.Disconnected && OPEN_OR_DIALLING.includes(this.#heard.state);
    return gaveUp ? { kind: 'lost', cause: this.#failure ?? lostIn(state) } : { kind: 'paused' };
  }

  #enter(state: State, outlook: Outlook): Situation {
    const { latest } = this.#heard;
    latest?.end('cause' in outlook ? outlook.cause : lostIn(state));
    // An orderly close still flushes what waits.
    if (state !== State.Disconnecting && state !== State.Disposing) latest?.stopFlushing();
    this.#failure = undefined;
    return (this.#heard = following(this.#heard, state, outlook));
  }
}

function lostIn(state: State): SocketError {
  return new SocketError('CONNECTION_LOST', `The connection was lost (${state})`);
}

function cannotClose(code: number, reason: string): Promise<void> {
  return rejected(new Error(`The link should be closed with ${code} (${reason}), and has no means to be`));
}
