import { concatWith, finalize, map, NEVER, type Observable, type Observer, ReplaySubject, share, take } from 'rxjs';
import { nextMicrotask, noop, rejected, RESOLVED } from '../../support/promises.js';
import type { Lifetime } from '../../support/Scope.js';
import { disposedError, isSocketError } from '../definitions/errors.js';
import { SocketError } from '../definitions/SocketError.js';
import type { AbortOptions, MessageLink } from '../definitions/types.js';
import { WebSocketState as State } from '../definitions/WebSocketState.js';
import type { Link } from './Link.js';
import { initialLinkState, type LinkState, nextLinkState, type Outlook, situationsBehind } from './LinkState.js';
import { sendHandleIn } from './SendHandle.js';
import { Socket } from './Socket.js';

const OPEN_OR_DIALLING = [State.Connecting, State.Reconnecting, State.Connected];

/** Adapts a user's own `MessageLink`. It is the one place where sockets have to be inferred from states. */
export class LinkAdapter<Out, In> implements Link<Out, In> {
  readonly linkState$: Observable<LinkState>;
  readonly connectIfNeeded = noop;
  readonly hold = noop;
  readonly #source: MessageLink<Out, In>;
  #heard = initialLinkState();
  /** A lazy link says why it has given up just before its state does. */
  #failure: SocketError | undefined;

  constructor(source: MessageLink<Out, In>) {
    this.#source = source;
    // States cannot tell of a reset. A link that wraps one of ours, and passes on its `state$`, lets us ask.
    const news$: Observable<LinkState | { state: State; kind?: undefined }> =
      situationsBehind(source.state$)?.linkState$ ?? source.state$.pipe(map((state) => ({ state })));
    this.linkState$ = news$.pipe(
      concatWith(NEVER),
      map((news) => this.#enter(news.state, news.kind === 'reset' ? news : this.#outlookIn(news.state))),
      finalize(() => this.#enter(State.Disconnected, { kind: 'paused' })),
      share({ connector: () => new ReplaySubject(1) }),
    );
  }

  /** Asks afresh before it says that no socket is coming, because inside an emission what it has heard may lag. */
  get linkState(): LinkState {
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
    const subscription = this.linkState$.subscribe();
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
    const ticket = sendHandleIn(options);
    if (!ticket) return this.#source.send(data, options);
    if (ticket.expired) return rejected(ticket.expired);
    let taker = this.origin;
    ticket.markSending();
    const sending = this.#source.send(data, { signal: ticket.signal });
    if (sending === RESOLVED) return sending;
    // If the socket ends first, the next must have taken it. But a promise that had already resolved says so a turn late.
    const watching = this.linkState$.subscribe(() => {
      if (taker?.cause) nextMicrotask(() => (taker = undefined));
    });
    const taken = (): void => {
      if (taker) ticket.markWritten(taker);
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

  #enter(state: State, outlook: Outlook): LinkState {
    const { latest } = this.#heard;
    latest?.end('cause' in outlook ? outlook.cause : lostIn(state));
    // An orderly close still flushes what waits.
    if (state !== State.Disconnecting && state !== State.Disposing) latest?.stopFlushing();
    this.#failure = undefined;
    return (this.#heard = nextLinkState(this.#heard, state, outlook));
  }
}

function lostIn(state: State): SocketError {
  return new SocketError('CONNECTION_LOST', `The connection was lost (${state})`);
}

function cannotClose(code: number, reason: string): Promise<void> {
  return rejected(new Error(`The link should be closed with ${code} (${reason}), and has no means to be`));
}
