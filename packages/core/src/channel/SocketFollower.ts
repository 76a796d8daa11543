import type { Observer } from 'rxjs';
import { disposedError, type Link, type Situation, type Socket, type SocketError } from '../connector/index.js';
import { Holds, type Release } from '../support/Holds.js';
import { Scope } from '../support/Scope.js';

/** What a {@link SocketFollower} tells its owner, in the order in which it happened. */
export interface SocketUser<In> {
  opened(socket: Socket): void;
  /** The socket has ended or, if it is still open, this link has let go of it. */
  left?(socket: Socket, cause: SocketError): void;
  changed(situation: Situation): void;
  /** Never a message of a socket that has been left. */
  received(message: In): void;
  /** A lazy link has lost its socket for good. */
  failed(error: unknown): void;
  completed(): void;
}

/** How topics and RPC follow a link from socket to socket, and listen to it while they have work. */
export class SocketFollower<Out, In> implements Observer<In> {
  readonly link: Link<Out, In>;
  /** The socket that the owner has been told of, and has not left. It may have ended a moment ago. */
  socket: Socket | undefined;
  readonly #user: SocketUser<In>;
  readonly #following = new Holds(() => this.#follow());
  readonly #listeners = new Holds(() => this.#startListening());
  readonly #holders = new Holds(() => () => this.#stopHolding());
  /** Both end when the link fails, though their users remain, and begin again with the next socket or new work. */
  #listening: Scope | undefined;
  #holding: Scope | undefined;

  constructor(link: Link<Out, In>, user: SocketUser<In>) {
    this.link = link;
    this.#user = user;
  }

  /** Follows the sockets, and holds none open. */
  follow(): Release {
    return this.#following.take();
  }

  /** Follows and listens, and holds none open. */
  listen(): Release {
    const release = this.#listeners.take();
    this.#resume();
    return release;
  }

  /** Follows, listens and holds the socket. Over a connector it dials if need be. */
  hold(): Release {
    const release = this.#holders.take();
    const unlisten = this.#listeners.take();
    this.demand();
    return () => {
      unlisten();
      release();
    };
  }

  /** For new work under an old hold. After a loss the holds remain, but they do not dial by themselves. */
  demand(): void {
    if (!this.#holding) this.#resume();
    else if (!this.socket && this.link.now.kind === 'paused') this.link.demand();
  }

  next(message: In): void {
    const socket = this.link.origin;
    if (!socket || (socket === this.socket && !socket.era.endedBy)) this.#user.received(message);
  }

  error(error: unknown): void {
    this.#stopListening();
    this.#user.failed(error);
  }

  complete(): void {
    this.#stopListening();
    this.#user.completed();
  }

  #follow(): Release {
    const following = this.link.situation$.subscribe((situation) => this.#changed(situation));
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

  #changed(situation: Situation): void {
    if (situation.kind === 'open' || situation.kind === 'dialling') this.#resume();
    this.#leave('cause' in situation ? situation.cause : undefined);
    if (situation.kind === 'open' && this.#following.held) {
      this.socket = situation.socket;
      this.#user.opened(situation.socket);
    }
    this.#user.changed(situation);
  }

  #leave(cause: SocketError | undefined): void {
    const { socket } = this;
    this.socket = undefined;
    if (socket) this.#user.left?.(socket, socket.cause ?? cause ?? disposedError('peer'));
  }

  /** Listens and holds, as far as that is wanted and not yet so. */
  #resume(): void {
    if (!this.#listening && this.#listeners.held) this.link.listen(this, (this.#listening = new Scope()));
    if (this.#listening && !this.#holding && this.#holders.held) this.link.hold((this.#holding = new Scope()));
  }
}
