import { type Observer, Subscription, take } from 'rxjs';
import { type SocketScope, watchSockets } from '../channel/index.js';
import { disposedError, type MessageLink, SocketError, WebSocketState as State } from '../connector/index.js';
import { toError } from '../support/checks.js';

/** Hears of the sockets under a line. */
export interface LineWatcher {
  connected?(socket: SocketScope): void;
  /** The socket is gone. */
  dropped?(cause: Error): void;
  /** No socket is coming: the retry policy gave up, or the link was disposed. */
  lost?(cause: Error): void;
}

/** A channel as RPC needs it: listened to only while someone holds it, and followed from socket to socket. */
export class Line {
  /** The open socket, if there is one. */
  socket: SocketScope | undefined;
  readonly #channel: MessageLink<unknown, unknown>;
  readonly #inbox: Observer<unknown>;
  readonly #watchers = new Set<LineWatcher>();
  #state: State | undefined;
  #holds = 0;
  #listening: Subscription | undefined;
  /** Why a lazy channel lost its socket for good. It says so just before the state does. */
  #cause: Error | undefined;

  constructor(channel: MessageLink<unknown, unknown>, inbox: Observer<unknown>) {
    this.#channel = channel;
    this.#inbox = inbox;
  }

  /** Follows the states, which holds no socket open. */
  follow(): Subscription {
    const following = watchSockets(this.#channel.state$, (state, socket) => this.#changed(state, socket));
    following.add(() => this.socket && this.#drop(disposedError('peer')));
    return following;
  }

  watch(watcher: LineWatcher): () => void {
    this.#watchers.add(watcher);
    return () => this.#watchers.delete(watcher);
  }

  /** Listens until `release()`. Over a connector, that dials if need be. */
  hold(): void {
    this.#holds++;
    this.listen();
  }

  readonly release = (): void => {
    if (--this.#holds === 0) this.#unlisten();
  };

  /** After a loss the holders remain, but only new work or someone else's dial starts the listening again. */
  listen(): void {
    if (this.#listening || !this.#holds) return;
    this.#cause = undefined;
    (this.#listening = new Subscription()).add(
      this.#channel.message$.subscribe({
        next: this.#inbox.next,
        error: (error: unknown) => {
          this.#unlisten();
          this.#cause = toError(error);
          this.#inbox.error(error);
        },
        complete: () => {
          this.#unlisten();
          this.#inbox.complete();
        },
      }),
    );
  }

  /** Why no socket is coming, if none is. Asks afresh, because inside an emission our own view may lag. */
  hopeless(): Error | undefined {
    if (this.socket) return undefined;
    let cause;
    this.#channel.state$.pipe(take(1)).subscribe((state) => {
      if (state !== State.Connecting && state !== State.Connected && state !== State.Reconnecting)
        cause = this.causeOf(state);
    });
    return cause;
  }

  causeOf(state = this.#state): Error {
    if (state === State.Disposing || state === State.Disposed) return disposedError('link');
    return this.#cause ?? new SocketError('CONNECTION_LOST', `The connection was lost (${state})`);
  }

  #changed(state: State, socket: SocketScope | undefined): void {
    const previous = this.#state;
    this.#state = state;
    if (state === State.Connecting || state === State.Reconnecting || socket) this.listen();
    if (this.socket) this.#drop(this.causeOf(state));
    this.socket = socket;
    if (socket) return this.#tell((watcher) => watcher.connected?.(socket));

    // `disconnect()` always goes by way of `Disconnecting`, and is a pause, not a loss.
    const gaveUp = state === State.Disconnected && previous !== State.Disconnecting;
    if (!gaveUp && state !== State.Disposing && state !== State.Disposed) return;
    const cause = this.causeOf(state);
    this.#tell((watcher) => watcher.lost?.(cause));
  }

  #drop(cause: Error): void {
    this.socket = undefined;
    this.#tell((watcher) => watcher.dropped?.(cause));
  }

  /** Those who join meanwhile already know, and those who leave meanwhile no longer care. */
  #tell(tell: (watcher: LineWatcher) => void): void {
    for (const watcher of [...this.#watchers]) if (this.#watchers.has(watcher)) tell(watcher);
  }

  #unlisten(): void {
    const listening = this.#listening;
    this.#listening = undefined;
    listening?.unsubscribe();
  }
}
