import { disposedError, SocketError } from '../../connector/index.js';
import { afterGrace } from '../../support/afterGrace.js';
import { checkSignal, isRecord } from '../../support/checks.js';
import { onAbort } from '../../support/onAbort.js';
import { DONE, type Settler, soon } from '../../support/promises.js';
import type { Line } from '../Line.js';
import type { LocalPeer } from '../LocalPeer.js';
import { CANCEL, errorFrom, type Id, isId, notification, request, requestIds, type RpcMessage } from '../wire.js';
import { type Deadline, Deadlines } from './Deadlines.js';

/** What a peer calls with. */
export interface Caller {
  readonly line: Line;
  readonly requests: Requests;
  readonly member: LocalPeer;
}

/** Who waits for a request. It hears `resolve` or `reject` once at most. */
export interface Receiver extends Settler<unknown> {
  readonly item?: (params: Record<string, unknown>) => void;
}

/** A request to make. */
export interface NewRequest {
  readonly id: Id;
  readonly member: LocalPeer;
  readonly method: string;
  readonly params: unknown;
  readonly receiver: Receiver;
  readonly timeoutMs?: number;
  readonly signal?: AbortSignal | undefined;
}

interface Pending {
  readonly id: Id;
  readonly member: LocalPeer;
  readonly method: string;
  readonly receiver: Receiver;
  readonly deadline: Deadline | undefined;
  unwatch: (() => void) | undefined;
  /** While the request waits in the send buffer, the means to withdraw it. */
  unsent: AbortController | undefined;
}

/** Our requests that await an answer, for all of a channel's peers. Each ends exactly once. */
export class Requests {
  readonly #line: Line;
  readonly #ids = requestIds();
  readonly #pending = new Map<Id | undefined, Pending>();
  readonly #deadlines = new Deadlines((id, { timeoutMs }) => {
    const method = this.#pending.get(id)?.method;
    if (method !== undefined)
      this.#fail(id, new SocketError('TIMEOUT', `"${method}" was not answered within ${timeoutMs} ms`));
  });
  #holding = false;
  /** A controller costs more than a call, so one that a send turned out not to need is used for the next. */
  #spare: AbortController | undefined;

  constructor(line: Line) {
    this.#line = line;
    line.watch({ dropped: (cause) => this.#dropped(cause) });
  }

  nextId(): number {
    return ++this.#ids.last;
  }

  /** Returns the send, whose failure the receiver also hears of. Throws if the request cannot be made. */
  start({ id, member, method, params, receiver, timeoutMs = Infinity, signal }: NewRequest): Promise<void> {
    member.checkAlive();
    checkSignal(signal);
    const deadline = timeoutMs < Infinity ? this.#deadlines.add(id, timeoutMs) : undefined;
    const pending: Pending = { id, member, method, receiver, deadline, unwatch: undefined, unsent: undefined };
    this.#pending.set(id, pending);
    if (signal) pending.unwatch = onAbort(signal, () => this.#fail(id, signal.reason));

    const controller = this.#spare ?? new AbortController();
    this.#spare = undefined;
    if (!this.#line.socket) pending.unsent = controller;
    this.#hold();
    const sending = member.send(request(id, method, params), controller);
    if (sending === DONE && !pending.unsent?.signal.aborted) {
      pending.unsent = undefined;
      this.#spare = controller;
    } else this.#follow(pending, sending, controller);
    return sending;
  }

  /** Withdraws a request, or tells the far end to stop. Its receiver hears nothing more. */
  abandon(id: Id): Receiver | undefined {
    const pending = this.#finish(id);
    if (pending?.unsent) pending.unsent.abort();
    else if (pending) this.#cancel(pending);
    return pending?.receiver;
  }

  /** Says whether the response was for one of ours. */
  answer({ id, result, error }: RpcMessage): boolean {
    const receiver = this.#finish(id)?.receiver;
    if (error === undefined || error === null) receiver?.resolve(result);
    else receiver?.reject(errorFrom(error));
    return !!receiver;
  }

  item(params: unknown): void {
    if (isRecord(params) && isId(params.id)) this.#pending.get(params.id)?.receiver.item?.(params);
  }

  dismiss(member: LocalPeer): void {
    for (const pending of [...this.#pending.values()]) {
      if (pending.member === member) this.#fail(pending.id, disposedError('peer'));
    }
    if (this.#isIdle()) this.#rest();
  }

  #follow(pending: Pending, sending: Promise<void>, controller: AbortController): void {
    pending.unsent = controller;
    if (!this.#isPending(pending)) controller.abort();
    sending.then(
      () => {
        pending.unsent = undefined;
        // It was abandoned too late to be withdrawn, or was written to a socket that has gone since.
        if (controller.signal.aborted) this.#cancel(pending);
        else if (!this.#line.socket) this.#lose(pending, this.#line.causeOf());
      },
      (error: unknown) => this.#lose(pending, error),
    );
  }

  /** What was written is never repeated. What still waits in the send buffer goes out on the next socket. */
  #dropped(cause: Error): void {
    const all = [...this.#pending.values()];
    const loseWritten = (): void => all.forEach((pending) => pending.unsent || this.#lose(pending, cause));
    // Again a turn later, by when every send that had already resolved has said so.
    soon(loseWritten);
    loseWritten();
  }

  #cancel({ id, member }: Pending): void {
    const { socket } = this.#line;
    if (socket && !this.#pending.has(id)) void member.send(notification(CANCEL, { id }), socket);
  }

  #fail(id: Id, error: unknown): void {
    this.abandon(id)?.reject(error);
  }

  #lose(pending: Pending, error: unknown): void {
    if (this.#isPending(pending)) this.#finish(pending.id)?.receiver.reject(error);
  }

  /** An enqueued call has one id for all its tries. */
  #isPending(pending: Pending): boolean {
    return this.#pending.get(pending.id) === pending;
  }

  #finish(id: Id | undefined): Pending | undefined {
    const pending = this.#pending.get(id);
    if (!pending) return undefined;
    this.#pending.delete(id);
    pending.unwatch?.();
    if (pending.deadline) this.#deadlines.remove(pending.deadline);
    // Listening goes on for a moment after the last answer, as the next call often follows at once.
    if (!this.#pending.size) void afterGrace(this.#isIdle, this.#rest);
    return pending;
  }

  #hold(): void {
    if (this.#holding) return this.#line.listen();
    this.#holding = true;
    this.#line.hold();
  }

  readonly #isIdle = (): boolean => this.#holding && !this.#pending.size;

  readonly #rest = (): void => {
    this.#holding = false;
    this.#deadlines.rest();
    this.#line.release();
  };
}
