import { isObservable, type Observable, Subject, Subscription, takeUntil } from 'rxjs';
import { isSocketError, type Socket } from '../../connector/index.js';
import { check, isRecord } from '../../support/checks.js';
import { isPromise, noop, RESOLVED } from '../../support/promises.js';
import { STREAM_OVERFLOW } from '../errorCodes.js';
import { BUSY_MS } from '../retry.js';
import { RpcError } from '../RpcError.js';
import { type Id, NEXT, notification } from '../wire.js';
import { Backlog, type Backlogs } from './Backlogs.js';
import type { IncomingCall } from './IncomingCall.js';
import type { ItemBatcher, PackedStream } from './ItemBatcher.js';
import { isCursored } from './withCursor.js';

/** A stream that has sent this many items without hearing from its reader lets I/O run, whatever its credit. */
const LONGEST_RUN = 4096;

/** Where a stream's items go, and on what terms. */
export interface StreamTerms {
  readonly socket: Socket;
  readonly backlogs: Backlogs;
  readonly credit: number;
  /** With none, each item is a message. */
  readonly packer: ItemBatcher | undefined;
  readonly packBytes: number;
}

/** Serves one stream: it sends an item only when the reader has credit for it and the socket took the last. */
export class StreamWriter implements PackedStream {
  readonly packBytes: number;
  readonly #job: IncomingCall;
  readonly #terms: StreamTerms;
  readonly #reading = new Subscription();
  #credit: number;
  #run = 0;
  /** How many sends and pauses it is waiting for. */
  #waits = 0;
  /** The params of an item that has been taken from the source and not yet handed on, as JSON if it can be packed. */
  #held: object | string | undefined;
  #wake = noop;

  constructor(job: IncomingCall, terms: StreamTerms) {
    this.packBytes = terms.packBytes;
    this.#job = job;
    this.#terms = terms;
    this.#credit = terms.credit;
  }

  get #ready(): boolean {
    return this.#credit > 0 && !this.#waits && !this.#held && !this.#job.ended;
  }

  grant(credit: number): void {
    this.#credit += credit;
    this.#run = 0;
    this.#wake();
  }

  stop(): void {
    this.#wake();
    try {
      this.#reading.unsubscribe();
    } catch (error) {
      this.#job.peer.report(error);
    }
  }

  /** Resolves when the stream is over. `result` is what the handler returned. */
  async write(result: unknown): Promise<void> {
    const source = isPromise(result) ? await result : result;
    try {
      if (isAsyncIterable(source)) return await this.#pull(source[Symbol.asyncIterator]());
      check(isObservable(source), "A stream handler's result", 'an Observable or an async iterable');
      if (!this.#job.ended) await this.#keepUpWith(source);
    } finally {
      // The end must not be told until it is sure that no item was lost.
      while (!this.#job.ended && !this.#flushed()) await this.#change();
      this.stop();
    }
  }

  waitFor(sending: Promise<void>): void {
    const proceed = (): void => {
      this.#waits--;
      this.#handOn();
      this.#wake();
    };
    this.#waits++;
    sending.then(proceed, (error: unknown) => this.#sendFailed(error));
  }

  async #pull(source: AsyncIterator<unknown>): Promise<void> {
    const close = (): void => {
      RESOLVED.then(() => source.return?.()).catch((error: unknown) => this.#job.peer.report(error));
    };
    this.#reading.add(close);
    while (!this.#job.ended) {
      if (!this.#ready) await this.#change();
      else {
        const step = await source.next();
        if (step.done) return this.#reading.remove(close);
        if (!this.#job.ended) this.#send(step.value);
      }
    }
  }

  /** An Observable cannot be slowed, so what it runs ahead by is kept, up to a bound. Its end needs no credit. */
  async #keepUpWith(source: Observable<unknown>): Promise<void> {
    const { streamBuffer, subscriberWindow } = this.#job.peer;
    const { backlogs } = this.#terms;
    const backlog = new Backlog((why) => this.#break(new RpcError(STREAM_OVERFLOW, why)));
    // Credit is the reader's word, so only so much of it counts as room.
    const count = (): void => backlogs.count(backlog, Math.min(this.#credit, Math.max(streamBuffer, subscriberWindow)));
    const stopped = new Subject<void>();
    let end: { error: unknown } | 'done' | undefined;
    const endWith = (how: typeof end): void => {
      end = how;
      this.#wake();
    };
    this.#reading.add(() => {
      backlogs.remove(backlog);
      stopped.next();
    });
    source.pipe(takeUntil(stopped)).subscribe({
      next: (item) => {
        if (this.#ready && !backlog.size) return this.#send(item);
        backlog.push(item);
        count();
        backlogs.enforce(backlog, streamBuffer);
        if (this.#credit > 0) this.#wake();
      },
      error: (error: unknown) => endWith({ error }),
      complete: () => endWith('done'),
    });
    while (!this.#job.ended && (!end || backlog.size)) {
      if (backlog.size && this.#ready) this.#send(backlog.shift());
      else await this.#change();
      if (!this.#job.ended) count();
    }
    if (typeof end === 'object') throw end.error;
  }

  #change(): Promise<void> {
    return new Promise((wake) => (this.#wake = wake));
  }

  #flushed(): boolean {
    this.#terms.packer?.flush();
    return !this.#waits;
  }

  #send(item: unknown): void {
    this.#credit--;
    const params = toParams(this.#job.message.id ?? null, item);
    this.#held = (this.#terms.packer && toJson(params)) ?? params;
    this.#handOn();
    if (++this.#run % LONGEST_RUN === 0 && this.#credit) this.waitFor(new Promise((resume) => setTimeout(resume)));
  }

  #handOn(): void {
    const { packer, socket } = this.#terms;
    if (!this.#held || this.#job.ended) return;
    const text = typeof this.#held === 'string' && this.#held;
    if (text) packer?.makeRoom(text, this);
    if (this.#waits) return;
    if (text) packer?.add(text, this);
    else {
      const sending = this.#job.peer.send(notification(NEXT, this.#held), socket.pinned);
      if (sending !== RESOLVED) this.waitFor(sending);
    }
    this.#held = undefined;
  }

  #sendFailed(error: unknown): void {
    const full = isSocketError(error) && error.code === 'BUFFER_FULL';
    this.#break(full ? new RpcError(STREAM_OVERFLOW, error.message, undefined, { retryAfterMs: BUSY_MS }) : error);
  }

  #break(error: unknown): void {
    this.#job.fail(error);
    this.#job.abort(error);
  }
}

function isAsyncIterable(value: unknown): value is AsyncIterable<unknown> {
  return isRecord(value) && Symbol.asyncIterator in value;
}

function toParams(id: Id, item: unknown): object {
  if (!isCursored(item)) return { id, value: item ?? null };
  return 'value' in item ? { id, cursor: item.cursor, value: item.value ?? null } : { id, cursor: item.cursor };
}

/** What JSON cannot hold is left for the codec to refuse. */
function toJson(value: object): string | undefined {
  try {
    return JSON.stringify(value);
  } catch {
    return undefined;
  }
}
