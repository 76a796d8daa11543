import { disposedError, isSocketError, SocketError } from '../../connector/index.js';
import { check, checkSignal } from '../../support/checks.js';
import { onAbort } from '../../support/onAbort.js';
import { DONE, noop, type Settler } from '../../support/promises.js';
import { randomId } from '../../support/randomId.js';
import { Timer } from '../../support/Timer.js';
import type { LineWatcher } from '../Line.js';
import type { EnqueueOptions } from '../types.js';
import { checkRequest, enqueuedId } from '../wire.js';
import type { Caller } from './Requests.js';
import { snapshot } from './snapshot.js';

/** How long to wait for room when other traffic has filled the send buffer. */
const RETRY_SEND_MS = 100;

interface Entry extends Settler<unknown> {
  readonly id: string;
  readonly method: string;
  readonly params: unknown;
  readonly unwatch: () => void;
}

/** One peer's enqueued calls: each is sent on every socket, in order, until it is answered. */
export class CallQueue implements LineWatcher {
  readonly #caller: Caller;
  readonly #entries = new Set<Entry>();
  readonly #retry = new Timer();
  /** Those that the current socket has not been given. */
  #unsent = new Set<Entry>();
  #sending = false;
  #unwatch = noop;

  constructor(caller: Caller) {
    this.#caller = caller;
    caller.member.onDispose(() => this.lost(disposedError('peer')));
  }

  get size(): number {
    return this.#entries.size;
  }

  add(method: string, params: unknown, { id = randomId(), signal }: EnqueueOptions, settler: Settler<unknown>): void {
    const { line, requests, member } = this.#caller;
    checkRequest(method, params);
    check(typeof id === 'string' && id, 'id', 'a string, and not empty');
    checkSignal(signal);
    member.checkAlive();
    if (this.size >= member.maxInFlight) {
      throw new SocketError('BUFFER_FULL', `The queue is full (maxInFlight is ${member.maxInFlight})`);
    }
    const entry: Entry = {
      ...settler,
      id: enqueuedId(requests.nextId(), id),
      method,
      params: snapshot(params),
      unwatch: onAbort(signal, () => this.#take(entry).reject(signal?.reason)),
    };
    this.#entries.add(entry);
    this.#unsent.add(entry);
    if (this.size === 1) {
      this.#unwatch = line.watch(this);
      line.hold();
    }
    const hopeless = line.hopeless();
    if (hopeless) this.#take(entry).reject(hopeless);
    else this.#pump();
  }

  connected(): void {
    this.#pump();
  }

  /** Withdraws even the one that still waits in the send buffer, or it would overtake those before it. */
  dropped(): void {
    for (const { id } of this.#entries) this.#caller.requests.abandon(id);
    this.#unsent = new Set(this.#entries);
    this.#sending = false;
    this.#retry.stop();
  }

  lost(cause: Error): void {
    for (const entry of this.#entries) this.#take(entry).reject(cause);
  }

  /** Gives the send buffer one at a time, so that a long queue cannot overflow it. */
  #pump(): void {
    const { line, requests, member } = this.#caller;
    const unsent = this.#unsent;
    if (this.#sending || !line.socket) return;
    this.#sending = true;
    for (const entry of unsent) {
      const receiver: Settler<unknown> = {
        resolve: (result) => this.#take(entry).resolve(result),
        reject: (error) => isWorthResending(error, !line.socket) || this.#take(entry).reject(error),
      };
      const sending = requests.start({ id: entry.id, member, method: entry.method, params: entry.params, receiver });
      if (unsent !== this.#unsent) return;
      if (sending !== DONE) return this.#awaitSend(entry, sending);
      unsent.delete(entry);
    }
    this.#sending = false;
  }

  #awaitSend(entry: Entry, sending: Promise<void>): void {
    const unsent = this.#unsent;
    const carryOn = (): void => {
      if (unsent !== this.#unsent) return;
      this.#sending = false;
      this.#pump();
    };
    sending.then(
      () => (unsent.delete(entry), carryOn()),
      () => (unsent === this.#unsent && unsent.has(entry) ? this.#retry.start(RETRY_SEND_MS, carryOn) : carryOn()),
    );
  }

  #take(entry: Entry): Entry {
    if (!this.#entries.delete(entry)) return entry;
    this.#unsent.delete(entry);
    entry.unwatch();
    this.#caller.requests.abandon(entry.id);
    if (this.size) return entry;
    this.dropped();
    this.#unwatch();
    this.#caller.line.release();
    return entry;
  }
}

/** An answer, even an error, is final. A failure of the link is not: if that is final, `lost` says so. */
function isWorthResending(error: unknown, offline: boolean): boolean {
  return isSocketError(error) && (offline || error.code === 'BUFFER_FULL' || error.code === 'CONNECTION_LOST');
}
