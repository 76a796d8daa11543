import type { SocketFollower } from '../../channel/index.js';
import { disposedError, type Socket, SocketError, Ticket } from '../../connector/index.js';
import { reasonOf } from '../../support/abort.js';
import { afterGrace } from '../../support/afterGrace.js';
import { checkSignal, isRecord } from '../../support/checks.js';
import type { Release } from '../../support/Holds.js';
import { onAbort } from '../../support/onAbort.js';
import { DONE, noop, type Settler } from '../../support/promises.js';
import type { LocalPeer } from '../LocalPeer.js';
import * as wire from '../wire.js';
import { type Deadline, Deadlines } from '../../support/Deadlines.js';

/** Who waits for a request. It hears `resolve` or `reject` once at most. */
export interface Receiver extends Settler<unknown> {
  readonly item?: (params: Record<string, unknown>) => void;
}

export interface NewRequest {
  readonly id: wire.Id;
  readonly peer: LocalPeer;
  readonly method: string;
  readonly params: unknown;
  readonly receiver: Receiver;
  /** By default the request goes on whichever socket is next to take it. */
  readonly ticket?: Ticket;
  readonly timeoutMs?: number;
  readonly signal?: AbortSignal | undefined;
}

interface Pending {
  readonly id: wire.Id;
  readonly peer: LocalPeer;
  readonly method: string;
  readonly receiver: Receiver;
  readonly ticket: Ticket;
  /** The serial of the link's situation when it was made. */
  readonly since: number;
  readonly deadline: Deadline<wire.Id> | undefined;
  readonly unwatchPeer: Release;
  readonly unwatchSignal: Release;
}

/** Our requests that await an answer, for all of a channel's peers. Each ends exactly once. */
export class PendingRequests {
  readonly #follower: SocketFollower<unknown, unknown>;
  readonly #ids = wire.requestIds();
  readonly #pending = new Map<wire.Id | undefined, Pending>();
  readonly #deadlines = new Deadlines<wire.Id>((id, { timeoutMs }) => {
    const pending = this.#pending.get(id);
    if (!pending) return;
    this.#abandonAndReject(
      pending,
      new SocketError('TIMEOUT', `"${pending.method}" was not answered within ${timeoutMs} ms`),
    );
  });
  #release: Release | undefined;

  constructor(follower: SocketFollower<unknown, unknown>) {
    this.#follower = follower;
  }

  nextId(): number {
    return ++this.#ids.last;
  }

  /** Returns the send, whose failure the receiver also hears of. Throws if the request cannot be made. */
  start(request: NewRequest): Promise<void> {
    const { id, peer, method, receiver, ticket = new Ticket(), timeoutMs = Infinity, signal } = request;
    peer.checkAlive();
    checkSignal(signal);
    const pending: Pending = {
      id,
      peer,
      method,
      receiver,
      ticket,
      since: this.#follower.link.now.serial,
      deadline: timeoutMs < Infinity ? this.#deadlines.add(id, timeoutMs) : undefined,
      unwatchPeer: peer.onDispose(() => this.#abandonAndReject(pending, disposedError('peer'))),
      unwatchSignal: signal ? onAbort(signal, () => this.#abandonAndReject(pending, reasonOf(signal))) : noop,
    };
    this.#pending.set(id, pending);
    this.#hold();
    const sending = peer.send(wire.request(id, method, request.params), ticket);
    if (sending === DONE) this.#written(pending);
    else {
      sending.then(
        () => this.#written(pending),
        (error: unknown) => this.#abandonAndReject(pending, error),
      );
    }
    return sending;
  }

  /** Withdraws a request, or tells the far end to stop. Its receiver hears nothing more. */
  abandon(id: wire.Id | undefined): void {
    const pending = this.#pending.get(id);
    if (pending) this.#abandon(pending);
  }

  /** Says whether the response was for one of ours. */
  answer({ id, result, error }: wire.RpcMessage): boolean {
    const pending = this.#pending.get(id);
    if (!pending) return false;
    this.#remove(pending);
    if (error === undefined || error === null) pending.receiver.resolve(result);
    else pending.receiver.reject(wire.errorFrom(error, pending.peer.extensions));
    return true;
  }

  item(params: unknown): void {
    if (isRecord(params) && wire.isId(params.id)) this.#pending.get(params.id)?.receiver.item?.(params);
  }

  /** What a socket took is never repeated. What still waits for any socket goes out on the next. */
  failOn(socket: Socket, cause: unknown): void {
    for (const pending of [...this.#pending.values()]) {
      if (pending.ticket.socket !== socket) continue;
      // Leaving a socket that lives on does not take back an enqueued call.
      if (pending.ticket.taken && wire.messageIdOf(pending.id) !== undefined) this.#reject(pending, cause);
      else this.#abandonAndReject(pending, cause);
    }
  }

  failOlderThan(serial: number, cause: SocketError): void {
    for (const pending of [...this.#pending.values()])
      if (pending.since < serial) this.#abandonAndReject(pending, cause);
  }

  /** Stops listening now, and not in a moment, if nothing is pending. */
  readonly releaseIfIdle = (): void => {
    const release = this.#release;
    if (!release || this.#pending.size) return;
    this.#release = undefined;
    this.#deadlines.rest();
    release();
  };

  #written(pending: Pending): void {
    const { ticket } = pending;
    if (!ticket.taken) {
      // A link that is not ours says only that some socket took it.
      const { latest } = this.#follower.link.now;
      if (!latest) return this.#reject(pending, new SocketError('CONNECTION_LOST', 'The link has no open socket'));
      ticket.takeOn(latest);
    }
    if (ticket.socket?.cause) this.#reject(pending, ticket.socket.cause);
    else if (ticket.expired) this.#cancel(pending);
  }

  #abandonAndReject(pending: Pending, error: unknown): void {
    if (this.#abandon(pending)) pending.receiver.reject(error);
  }

  #reject(pending: Pending, error: unknown): void {
    if (this.#remove(pending)) pending.receiver.reject(error);
  }

  #abandon(pending: Pending): boolean {
    if (!this.#remove(pending)) return false;
    if (pending.ticket.taken) this.#cancel(pending);
    else pending.ticket.withdraw();
    return true;
  }

  #cancel({ id, peer, ticket: { socket } }: Pending): void {
    if (socket?.open && peer.extensions) void peer.send(wire.notification(wire.CANCEL, { id }), socket.only);
  }

  /** Goes by the entry and not its id, as an enqueued call has one id for all its tries. */
  #remove(pending: Pending): boolean {
    if (this.#pending.get(pending.id) !== pending) return false;
    this.#pending.delete(pending.id);
    pending.unwatchPeer();
    pending.unwatchSignal();
    if (pending.deadline) this.#deadlines.remove(pending.deadline);
    // The next call often follows at once, and listening afresh would cost more than it does.
    if (!this.#pending.size) void afterGrace(this.#isIdle, this.releaseIfIdle);
    return true;
  }

  #hold(): void {
    if (this.#release) return this.#follower.demand();
    // Holding may dial, and whoever hears of that may make a call, which needs no second hold.
    this.#release = noop;
    const release = this.#follower.hold();
    if (this.#release === noop) this.#release = release;
    else release();
  }

  readonly #isIdle = (): boolean => !!this.#release && !this.#pending.size;
}
