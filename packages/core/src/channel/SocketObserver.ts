import type { Observer } from 'rxjs';
import { disposedError, type Link, type LinkState, type Socket, type SocketError } from '../connector/index.js';
import { RefCount, type Release } from '../support/RefCount.js';
import { Scope } from '../support/Scope.js';

/** What a {@link SocketObserver} tells its owner, in the order in which it happened. */
export interface SocketHandler<In> {
  onOpen(socket: Socket): void;
  /** The socket has ended or, if it is still open, this link has let go of it. */
  onClose?(socket: Socket, cause: SocketError): void;
  onStateChange(situation: LinkState): void;
  /** Never a message of a socket that has been left. */
  onMessage(message: In): void;
  /** A lazy link has lost its socket for good. */
  onError(error: unknown): void;
  onComplete(): void;
}

/** How topics and RPC follow a link from socket to socket, and listen to it while they have work. */
export class SocketObserver<Out, In> implements Observer<In> {
  readonly link: Link<Out, In>;
  /** The socket that the owner has been told of, and has not left. It may have ended a moment ago. */
  socket: Socket | undefined;
  readonly #user: SocketHandler<In>;
  readonly #following = new RefCount(() => this.#follow());
  readonly #listeners = new RefCount(() => this.#startListening());
  readonly #holders = new RefCount(() => () => this.#stopHolding());
  /** Both end when the link fails, though their users remain, and begin again with the next socket or new work. */
  #listening: Scope | undefined;
  #holding: Scope | undefined;

  constructor(link: Link<Out, In>, user: SocketHandler<In>) {
    this.link = link;
    this.#user = user;
  }

  /** Follows the sockets, and holds none open. */
  follow(): Release {
    return this.#following.retain();
  }

  /** Follows and listens, and holds none open. */
  listen(): Release {
    const release = this.#listeners.retain();
    this.#resume();
    return release;
  }

  /** Follows, listens and holds the socket. Over a connector it dials if need be. */
  hold(): Release {
    const release = this.#holders.retain();
    const unlisten = this.#listeners.retain();
    this.connectIfNeeded();
    return () => {
      unlisten();
      release();
    };
  }

  /** For new work under an old hold. After a loss the holds remain, but they do not dial by themselves. */
  connectIfNeeded(): void {
    if (!this.#holding) this.#resume();
    else if (!this.socket && this.link.linkState.kind === 'paused') this.link.connectIfNeeded();
  }

  next(message: In): void {
    const socket = this.link.origin;
    if (!socket || (socket === this.socket && !socket.epoch.resetError)) this.#user.onMessage(message);
  }

  error(error: unknown): void {
    this.#stopListening();
    this.#user.onError(error);
  }

  complete(): void {
    this.#stopListening();
    this.#user.onComplete();
  }

  #follow(): Release {
    const following = this.link.linkState$.subscribe((situation) => this.#changed(situation));
    return () => {
      following.unsubscribe();
      this.#leave(undefined);
    };
  }

  #startListening(): Release {
    const unfollow = this.follow();
    return () => this.#stopListening(unfollow);
  }

  /** `meanwhile` runs while the link is still listened to, but would be listened to afresh by new work. */
  #stopListening(meanwhile?: Release): void {
    const [listening, holding] = [this.#listening, this.#holding];
    this.#listening = this.#holding = undefined;
    meanwhile?.();
    listening?.close();
    holding?.close();
  }

  #stopHolding(): void {
    const holding = this.#holding;
    this.#holding = undefined;
    holding?.close();
  }

  #changed(situation: LinkState): void {
    if (situation.kind === 'open' || situation.kind === 'dialling') this.#resume();
    this.#leave('cause' in situation ? situation.cause : undefined);
    if (situation.kind === 'open' && this.#following.held) {
      this.socket = situation.socket;
      this.#user.onOpen(situation.socket);
    }
    this.#user.onStateChange(situation);
  }

  #leave(cause: SocketError | undefined): void {
    const { socket } = this;
    this.socket = undefined;
    if (socket) this.#user.onClose?.(socket, socket.cause ?? cause ?? disposedError('peer'));
  }

  /** Listens and holds, as far as that is wanted and not yet so. */
  #resume(): void {
    if (!this.#listening && this.#listeners.held) this.link.listen(this, (this.#listening = new Scope()));
    if (this.#listening && !this.#holding && this.#holders.held) this.link.hold((this.#holding = new Scope()));
  }
}
