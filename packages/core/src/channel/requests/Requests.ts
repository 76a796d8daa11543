import { type Link, offlineError, type Situation, type Socket, Ticket } from '../../connector/index.js';
import { Chain, type ChainLink } from '../../support/Chain.js';
import { check, checkNumber, checkSignal } from '../../support/checks.js';
import type { Release } from '../../support/Holds.js';
import { DONE, noop, type Settler } from '../../support/promises.js';
import type { Place } from '../../support/Queues.js';
import { SocketFollower, type SocketUser } from '../SocketFollower.js';
import { checkId, freshId, type RequestId } from './ids.js';
import { PendingRequests, type Request } from './PendingRequests.js';
import { toRefusal } from './ReplyError.js';
import { ReplyOrder, type Sent } from './ReplyOrder.js';
import type { RequesterOptions, RequestOptions } from './types.js';

export type Build<Out> = (id: RequestId) => Out;

interface Asked<Out, In> extends Request<In> {
  readonly build: Build<Out>;
  /** The id on the wire, once there is one. The table's own `id` is only a serial, as these may be equal. */
  wireId: RequestId | undefined;
  unsent?: ChainLink<Asked<Out, In>>;
  place?: Place<Sent<Asked<Out, In>>>;
}

/** One requester's requests: they wait for a socket, are built and sent in order, and are matched with their replies. */
export class Requests<Out, In> implements SocketUser<In> {
  readonly #options: RequesterOptions<In, RequestId> & { timeoutMs: number };
  readonly #follower: SocketFollower<Out, In>;
  readonly #pending: PendingRequests<Asked<Out, In>>;
  readonly #unsent = new Chain<Asked<Out, In>>();
  #order: ReplyOrder<Asked<Out, In>> | undefined;
  /** Listens while any reply is owed. One that nobody wants any more is no reason to keep the socket open. */
  #unlisten: Release | undefined;
  #sending = false;
  #made = 0;

  constructor(link: Link<Out, In>, options: RequesterOptions<In, RequestId> & { timeoutMs: number }) {
    this.#options = options;
    this.#follower = new SocketFollower(link, this);
    this.#pending = new PendingRequests(this.#follower, {
      nameOf: ({ wireId }) => (wireId === undefined ? 'A request' : `Request ${JSON.stringify(wireId)}`),
      removed: (request) => this.#removed(request),
      cancel: noop,
    });
  }

  add(build: Build<Out>, options: RequestOptions, receiver: Settler<In>): void {
    const { id: wireId, signal } = options;
    const timeoutMs = checkNumber('timeoutMs', options.timeoutMs ?? this.#options.timeoutMs, 1);
    check(typeof build === 'function', 'The request', 'a function that builds the message from its id');
    if (wireId !== undefined) checkId('id', wireId);
    checkSignal(signal);
    const request: Asked<Out, In> = {
      id: ++this.#made,
      wireId,
      build,
      receiver,
      ticket: new Ticket(),
      timeoutMs,
      signal,
    };
    // A bare link learns its situation only when it is followed, and that must not pass for news.
    const unfollow = this.#follower.follow();
    request.unsent = this.#unsent.add(request);
    this.#pending.add(request);
    unfollow();
    const offline = offlineError(this.#follower.link.now, 'send');
    if (offline) this.#pending.fail(request, offline);
    else this.#sendAll();
  }

  opened(socket: Socket): void {
    this.#order = new ReplyOrder(socket);
    this.#sendAll();
  }

  left(socket: Socket, cause: Error): void {
    this.#order = undefined;
    this.#pending.failOn(socket, cause);
    this.#rest();
  }

  changed(situation: Situation): void {
    const offline = 'cause' in situation ? situation.cause : offlineError(situation, 'send');
    if (offline) this.#pending.failOlderThan(situation.serial, offline);
  }

  received(message: In): void {
    const { replyTo, error } = this.#options;
    let id;
    try {
      id = replyTo(message);
    } catch {
      // Other traffic on the socket need not have the shape that `replyTo` expects.
      return;
    }
    const request = this.#order?.take(id);
    if (request && this.#pending.remove(request)) {
      try {
        const refusal = error?.(message);
        if (refusal) throw toRefusal(refusal);
        request.receiver.resolve(message);
      } catch (thrown) {
        request.receiver.reject(thrown);
      }
    }
    this.#rest();
  }

  /** The situation that follows says the same, and fails what is pending. */
  readonly failed = noop;
  readonly completed = noop;

  /** A `build` that makes a request of its own must not overtake, or ids would fall on the wire. */
  #sendAll(): void {
    if (this.#sending) return;
    this.#sending = true;
    for (let link; (link = this.#unsent.first) && this.#order?.socket.open;) {
      this.#unsent.remove(link);
      try {
        this.#send(link.value, this.#order);
      } catch (error) {
        this.#pending.fail(link.value, error);
      }
    }
    this.#sending = false;
  }

  #send(request: Asked<Out, In>, order: ReplyOrder<Asked<Out, In>>): void {
    const { ticket } = request;
    // A signal that many share tells them one by one.
    checkSignal(request.signal);
    const id = (request.wireId ??= checkId("nextId's result", (this.#options.nextId ?? freshId)()));
    const message = request.build(id);
    ticket.socket = order.socket;
    ticket.onLeave = (): void => {
      if (order !== this.#order) return;
      request.place = order.add(id, request);
      this.#unlisten ??= this.#follower.listen();
      if (!this.#pending.get(request.id)) order.abandon(request.place);
    };
    const sending = this.#follower.link.send(message, ticket);
    if (sending !== DONE) {
      sending.catch(() => {
        if (request.place) order.remove(request.place);
        this.#rest();
      });
    }
    this.#pending.watch(request, sending);
  }

  #removed({ unsent, place, ticket }: Asked<Out, In>): void {
    if (unsent) this.#unsent.remove(unsent);
    if (place && ticket.socket === this.#order?.socket) this.#order?.abandon(place);
  }

  /** At once, so that in a handshake the frames that follow a reply are left for the application. */
  #rest(): void {
    const unlisten = this.#unlisten;
    if (this.#order?.size) return;
    this.#unlisten = undefined;
    this.#pending.releaseIfIdle();
    unlisten?.();
  }
}
