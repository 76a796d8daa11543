import { type SocketHandler, SocketObserver } from '../channel/index.js';
import { type Link, type LinkState, offlineError, SendHandle, type Socket } from '../connector/index.js';
import { check, checkNumber, checkSignal } from '../support/checks.js';
import type { QueueEntry } from '../support/KeyedQueue.js';
import { LinkedList, type ListNode } from '../support/LinkedList.js';
import { type Deferred, noop, RESOLVED } from '../support/promises.js';
import type { Release } from '../support/RefCount.js';
import { checkId, type RequestId, uniqueId } from './ids.js';
import { type PendingRequest, PendingRequests } from './PendingRequests.js';
import { toReplyError } from './ReplyError.js';
import { ReplyOrder, type Sent } from './ReplyOrder.js';
import type { RequesterOptions, RequestOptions } from './types.js';

export type Build<Out> = (id: RequestId) => Out;

interface Asked<Out, In> extends PendingRequest<In> {
  readonly build: Build<Out>;
  /** The id on the wire, once there is one. The table's own `id` is only a serial, as these may be equal. */
  wireId: RequestId | undefined;
  unsent?: ListNode<Asked<Out, In>>;
  place?: QueueEntry<Sent<Asked<Out, In>>>;
}

/** One requester's requests: they wait for a socket, are built and sent in order, and are matched with their replies. */
export class Requests<Out, In> implements SocketHandler<In> {
  readonly #options: RequesterOptions<In, RequestId> & { timeoutMs: number };
  readonly #follower: SocketObserver<Out, In>;
  readonly #pending: PendingRequests<Asked<Out, In>>;
  readonly #unsent = new LinkedList<Asked<Out, In>>();
  #order: ReplyOrder<Asked<Out, In>> | undefined;
  /** Listens while any reply is owed. One that nobody wants any more is no reason to keep the socket open. */
  #unlisten: Release | undefined;
  #sending = false;
  #made = 0;

  constructor(link: Link<Out, In>, options: RequesterOptions<In, RequestId> & { timeoutMs: number }) {
    this.#options = options;
    this.#follower = new SocketObserver(link, this);
    this.#pending = new PendingRequests(this.#follower, {
      nameOf: ({ wireId }) => (wireId === undefined ? 'A request' : `Request ${JSON.stringify(wireId)}`),
      removed: (request) => this.#removed(request),
      cancel: noop,
    });
  }

  add(build: Build<Out>, options: RequestOptions, receiver: Deferred<In>): void {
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
      handle: new SendHandle(),
      timeoutMs,
      signal,
    };
    // A bare link learns its situation only when it is followed, and that must not pass for news.
    const unfollow = this.#follower.follow();
    request.unsent = this.#unsent.add(request);
    this.#pending.add(request);
    unfollow();
    const offline = offlineError(this.#follower.link.linkState, 'send');
    if (offline) this.#pending.fail(request, offline);
    else this.#sendAll();
  }

  onOpen(socket: Socket): void {
    this.#order = new ReplyOrder(socket);
    this.#sendAll();
  }

  onClose(socket: Socket, cause: Error): void {
    this.#order = undefined;
    this.#pending.failOn(socket, cause);
    this.#rest();
  }

  onStateChange(situation: LinkState): void {
    const offline = 'cause' in situation ? situation.cause : offlineError(situation, 'send');
    if (offline) this.#pending.failOlderThan(situation.serial, offline);
  }

  onMessage(message: In): void {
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
        if (refusal) throw toReplyError(refusal);
        request.receiver.resolve(message);
      } catch (thrown) {
        request.receiver.reject(thrown);
      }
    }
    this.#rest();
  }

  /** The situation that follows says the same, and fails what is pending. */
  readonly onError = noop;
  readonly onComplete = noop;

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
    const { handle: ticket } = request;
    // A signal that many share tells them one by one.
    checkSignal(request.signal);
    const id = (request.wireId ??= checkId("nextId's result", (this.#options.nextId ?? uniqueId)()));
    const message = request.build(id);
    ticket.socket = order.socket;
    ticket.onSending = (): void => {
      if (order !== this.#order) return;
      request.place = order.add(id, request);
      this.#unlisten ??= this.#follower.listen();
      if (!this.#pending.get(request.id)) order.abandon(request.place);
    };
    const sending = this.#follower.link.send(message, ticket);
    if (sending !== RESOLVED) {
      sending.catch(() => {
        if (request.place) order.remove(request.place);
        this.#rest();
      });
    }
    this.#pending.watch(request, sending);
  }

  #removed({ unsent, place, handle: ticket }: Asked<Out, In>): void {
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
