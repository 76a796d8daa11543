import type { SocketObserver } from '../channel/index.js';
import { type SendHandle, type Socket, SocketError } from '../connector/index.js';
import { abortReasonOf } from '../support/abort.js';
import { afterMicrotasks } from '../support/afterMicrotasks.js';
import { onAbort } from '../support/onAbort.js';
import { type Deferred, noop, RESOLVED } from '../support/promises.js';
import type { Release } from '../support/RefCount.js';
import { SharedTimeouts, type TimeoutGroup } from '../support/SharedTimeouts.js';

/** What the table needs of a request. Its owner adds what the protocol needs. */
export interface PendingRequest<Answer = never> {
  /** No two that are pending have the same. */
  readonly id: unknown;
  /** It hears `resolve` or `reject` once at most. */
  readonly receiver: Deferred<Answer>;
  readonly handle: SendHandle;
  readonly timeoutMs?: number;
  readonly signal?: AbortSignal | undefined;
}

/** What differs between RPC's calls and another protocol's requests. */
export interface RequestKind<R> {
  /** How an error refers to it. */
  nameOf(request: R): string;
  /** It is no longer pending, for whatever reason. */
  removed(request: R): void;
  /** A socket has taken it, but the answer is no longer wanted. */
  cancel(request: R): void;
}

interface Pending<R> {
  readonly request: R;
  /** The serial of the link's situation when it was made. */
  readonly since: number;
  readonly deadline: TimeoutGroup<unknown> | undefined;
  readonly unwatch: Release;
}

/** The requests that await an answer. They hold the socket, and each ends exactly once. */
export class PendingRequests<R extends PendingRequest> {
  readonly #follower: SocketObserver<never, unknown>;
  readonly #kind: RequestKind<R>;
  readonly #pending = new Map<unknown, Pending<R>>();
  readonly #deadlines = new SharedTimeouts((id, { timeoutMs }) => {
    const request = this.get(id);
    if (!request) return;
    const message = `${this.#kind.nameOf(request)} was not answered within ${timeoutMs} ms`;
    this.fail(request, new SocketError('TIMEOUT', message));
  });
  #release: Release | undefined;

  constructor(follower: SocketObserver<never, unknown>, kind: RequestKind<R>) {
    this.#follower = follower;
    this.#kind = kind;
  }

  get(id: unknown): R | undefined {
    return this.#pending.get(id)?.request;
  }

  /** Check its signal first. */
  add(request: R): void {
    const { id, timeoutMs = Infinity, signal } = request;
    this.#pending.set(id, {
      request,
      since: this.#follower.link.linkState.serial,
      deadline: timeoutMs < Infinity ? this.#deadlines.add(id, timeoutMs) : undefined,
      unwatch: signal ? onAbort(signal, () => this.fail(request, abortReasonOf(signal))) : noop,
    });
    this.#hold();
  }

  /** Follows the send of a request, whose receiver hears if that fails. */
  watch(request: R, sending: Promise<void>): void {
    if (sending === RESOLVED) return this.#written(request);
    sending.then(
      () => this.#written(request),
      (error: unknown) => this.fail(request, error),
    );
  }

  /** Says whether it was pending. It goes by the request and not its id, as an enqueued call has one for all its tries. */
  remove(request: R): boolean {
    const pending = this.#pending.get(request.id);
    if (pending?.request !== request) return false;
    this.#pending.delete(request.id);
    pending.unwatch();
    if (pending.deadline) this.#deadlines.remove(pending.deadline);
    this.#kind.removed(request);
    // The next call often follows at once, and listening afresh would cost more than it does.
    if (!this.#pending.size) afterMicrotasks(this.#isIdle, this.releaseIfIdle);
    return true;
  }

  /** Withdraws a request, or cancels it if it has been sent. Its receiver hears nothing more. */
  abandon(request: R): boolean {
    if (!this.remove(request)) return false;
    if (request.handle.written) this.#kind.cancel(request);
    else request.handle.withdraw();
    return true;
  }

  fail(request: R, error: unknown): void {
    if (this.abandon(request)) request.receiver.reject(error);
  }

  /** What a socket took is never repeated. What still waits for any socket goes out on the next. */
  failOn(socket: Socket, cause: unknown): void {
    for (const { request } of [...this.#pending.values()]) {
      const { handle: ticket } = request;
      if (ticket.socket !== socket) continue;
      // Leaving a socket that lives on does not take back an enqueued call.
      if (ticket.written && ticket.kind === 'enqueued') this.#reject(request, cause);
      else this.fail(request, cause);
    }
  }

  failOlderThan(serial: number, cause: unknown): void {
    for (const { request, since } of [...this.#pending.values()]) if (since < serial) this.fail(request, cause);
  }

  /** Stops listening now, and not in a moment, if nothing is pending. */
  readonly releaseIfIdle = (): void => {
    const release = this.#release;
    if (!release || this.#pending.size) return;
    this.#release = undefined;
    this.#deadlines.stopIdleTimer();
    release();
  };

  #written(request: R): void {
    const { handle: ticket } = request;
    if (!ticket.written) {
      // A link that is not ours says only that some socket took it.
      const { latest } = this.#follower.link.linkState;
      if (!latest) return this.#reject(request, new SocketError('CONNECTION_LOST', 'The link has no open socket'));
      ticket.markWritten(latest);
    }
    if (ticket.socket?.cause) this.#reject(request, ticket.socket.cause);
    else if (ticket.expired) this.#kind.cancel(request);
  }

  #reject(request: R, error: unknown): void {
    if (this.remove(request)) request.receiver.reject(error);
  }

  #hold(): void {
    if (this.#release) return this.#follower.connectIfNeeded();
    // Holding may dial, and whoever hears of that may make a call, which needs no second hold.
    this.#release = noop;
    const release = this.#follower.hold();
    if (this.#release === noop) this.#release = release;
    else release();
  }

  readonly #isIdle = (): boolean => !!this.#release && !this.#pending.size;
}
