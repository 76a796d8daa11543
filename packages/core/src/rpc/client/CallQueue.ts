import { isSocketError, offlineError, SendHandle, type Socket, SocketError } from '../../connector/index.js';
import { uniqueId } from '../../requests/index.js';
import { abortReasonOf } from '../../support/abort.js';
import { check, checkSignal } from '../../support/checks.js';
import { LinkedList, type ListNode } from '../../support/LinkedList.js';
import { onAbort } from '../../support/onAbort.js';
import { type Deferred, noop, RESOLVED } from '../../support/promises.js';
import { randomId } from '../../support/randomId.js';
import type { Release } from '../../support/RefCount.js';
import { Scope } from '../../support/Scope.js';
import { Timer } from '../../support/Timer.js';
import { nextTry, tooBig } from '../retry.js';
import type { EnqueueOptions } from '../types.js';
import { checkRequest, enqueuedId } from '../wire.js';
import { type Caller, sustain } from './Caller.js';
import type { Receiver, Resumable } from './PendingCalls.js';
import { snapshot } from './snapshot.js';

interface Call extends Deferred<unknown> {
  readonly id: string;
  readonly method: string;
  readonly params: unknown;
  /** The serial of the link's situation when it was made. */
  readonly since: number;
  readonly signal: AbortSignal | undefined;
  readonly unwatch: Release;
  /** Its place among those that await an answer on the current socket. */
  flight?: ListNode<Entry>;
  /** How often the far end has said "try again", and its last word if the call has not been sent since. */
  refusals: number;
  refusal?: unknown;
}

/** A call in its place in the queue. */
type Entry = ListNode<Call>;

/** One peer's enqueued calls: each is sent on every socket, in order, until it has a final answer. */
export class CallQueue implements Resumable {
  readonly #caller: Caller;
  readonly #entries = new LinkedList<Call>();
  readonly #inFlight = new LinkedList<Entry>();
  readonly #wait = new Timer();
  #waitEndsAt = 0;
  #keeping: Scope | undefined;
  /** Every entry before this one is in flight. */
  #next: Entry | undefined;
  /** The send buffer is given one at a time, so that a long queue cannot overflow it. */
  #unwritten: ListNode<Entry> | undefined;
  #proceeding = false;
  /** The serial of the latest in the queue that the far end has served. */
  #lastServed = 0;
  /** How many refused calls are being tried again, and how many the far end seems to have room for. */
  #retrying = 0;
  #mostRetrying = 1;

  constructor(caller: Caller) {
    this.#caller = caller;
  }

  get size(): number {
    return this.#entries.size;
  }

  add(method: string, params: unknown, { id = randomId(), signal }: EnqueueOptions, settler: Deferred<unknown>): void {
    const { follower, peer } = this.#caller;
    checkRequest(method, params);
    check(typeof id === 'string' && id, 'id', 'a string, and not empty');
    checkSignal(signal);
    peer.checkAlive();
    if (this.size >= peer.maxInFlight) {
      throw new SocketError('BUFFER_FULL', `The queue is full (maxInFlight is ${peer.maxInFlight})`);
    }
    const entry: Entry = this.#entries.add({
      resolve: settler.resolve,
      reject: settler.reject,
      id: enqueuedId(uniqueId(), id),
      method,
      params: snapshot(params),
      since: follower.link.linkState.serial,
      refusals: 0,
      signal,
      unwatch: onAbort(signal, () => {
        this.#remove(entry).reject(abortReasonOf(signal));
        this.proceed();
      }),
    });
    this.#next ??= entry;
    if (this.#keeping) follower.connectIfNeeded();
    else sustain(this, this.#caller, (this.#keeping = new Scope()));

    const offline = offlineError(follower.link.linkState, 'enqueue');
    if (offline) this.#remove(entry).reject(offline);
    else this.proceed();
  }

  /** Sends whatever may be sent now. */
  proceed(): void {
    if (this.#proceeding) return;
    this.#proceeding = true;
    for (let entry; (entry = this.#next);) {
      const { flight, refusal } = entry.value;
      const { socket } = this.#caller.follower;
      if (flight) this.#next = entry.next;
      // To send it now would put it after one that was made later.
      else if (refusal && entry.index < this.#lastServed) this.#remove(entry).reject(refusal);
      else if (socket?.open && this.#isDue(entry)) this.#send(entry, socket);
      else break;
    }
    this.#proceeding = false;
  }

  failOlderThan(serial: number, cause: SocketError): void {
    for (let entry; (entry = this.#entries.first) && entry.value.since < serial;) this.#remove(entry).reject(cause);
  }

  #isDue({ index: serial, value: { refusals, signal } }: Entry): boolean {
    if (this.#unwritten || this.#wait.running || this.#caller.peer.disposed) return false;
    // A signal that many share tells them one by one.
    if (signal?.aborted) return false;
    // Until the fate of a later one is known, it is not known whether order can still be kept.
    if (serial < (this.#inFlight.last?.value.index ?? 0)) return false;
    return this.#retrying < (refusals ? this.#mostRetrying : 1);
  }

  #send(entry: Entry, socket: Socket): void {
    const { calls, peer } = this.#caller;
    const call = entry.value;
    const flight = this.#inFlight.add(entry);
    this.#unwritten = call.flight = flight;
    call.refusal = undefined;
    if (call.refusals) this.#retrying++;

    const ticket = new SendHandle(socket, 'enqueued');
    const receiver: Receiver = {
      resolve: (result) => {
        this.#lastServed = Math.max(this.#lastServed, entry.index);
        this.#remove(entry).resolve(result);
        this.proceed();
      },
      reject: (error) => {
        this.#failed(entry, error, ticket);
        this.proceed();
      },
    };
    const written = (): void => {
      if (this.#unwritten !== flight) return;
      this.#unwritten = undefined;
      this.proceed();
    };
    const sending = calls.start({ id: call.id, peer, method: call.method, receiver, handle: ticket }, call.params);
    if (sending === RESOLVED) written();
    else sending.then(written, noop);
  }

  #failed(entry: Entry, error: unknown, ticket: SendHandle): void {
    const call = entry.value;
    const answered = ticket.written && !!ticket.socket?.open;
    const verdict = nextTry(error, ticket, call.refusals + 1);
    if (verdict === 'never') {
      if (answered) this.#lastServed = Math.max(this.#lastServed, entry.index);
      return this.#remove(entry).reject(tooBig(call.method, ticket) ?? error);
    }
    this.#takeOutOfFlight(call);
    if (entry.index < (this.#next?.index ?? Infinity)) this.#next = entry;
    if (verdict === 'next socket') return;
    if (!isSocketError(error)) {
      call.refusals++;
      call.refusal = error;
      this.#mostRetrying = Math.max(1, this.#inFlight.size);
      if (entry.index < this.#lastServed) return;
    }
    this.#holdBack(verdict);
  }

  /** Of several waits, the one that ends last counts. */
  #holdBack(ms: number): void {
    if (this.#wait.running && Date.now() + ms <= this.#waitEndsAt) return;
    this.#waitEndsAt = Date.now() + ms;
    this.#wait.start(ms, () => this.proceed());
  }

  #takeOutOfFlight(call: Call): void {
    if (!call.flight) return;
    this.#inFlight.remove(call.flight);
    if (this.#unwritten === call.flight) this.#unwritten = undefined;
    if (call.refusals) this.#retrying--;
    call.flight = undefined;
  }

  #remove(entry: Entry): Call {
    const call = entry.value;
    if (entry.removed) return call;
    if (this.#next === entry) this.#next = entry.next;
    this.#entries.remove(entry);
    this.#takeOutOfFlight(call);
    call.unwatch();
    const keeping = this.size ? undefined : this.#keeping;
    if (keeping) {
      this.#keeping = undefined;
      this.#wait.stop();
    }
    this.#caller.calls.drop(call.id);
    keeping?.close();
    return call;
  }
}
