import { isObservable, type Observable, Subject, Subscription, takeUntil } from 'rxjs';
import { isSocketError, type Socket } from '../../connector/index.js';
import { check, isRecord } from '../../support/checks.js';
import { DONE, isPromise, noop } from '../../support/promises.js';
import { STREAM_OVERFLOW } from '../errorCodes.js';
import { RpcError } from '../RpcError.js';
import { BUSY_MS } from '../tryAgain.js';
import { type Id, NEXT, notification } from '../wire.js';
import { isCursored } from '../withCursor.js';
import { Backlog, type Backlogs } from './Backlogs.js';
import type { Job } from './Job.js';

/** A stream that has sent this many items without hearing from its reader lets I/O run, whatever its credit. */
const LONGEST_RUN = 4096;

/** Serves one stream: it sends an item only when the reader has credit for it and the socket took the last. */
export class StreamWriter {
  readonly #job: Job;
  readonly #socket: Socket;
  readonly #backlogs: Backlogs;
  readonly #reading = new Subscription();
  #credit: number;
  #run = 0;
  /** The last item has not been taken yet. */
  #blocked = false;
  #wake = noop;

  constructor(job: Job, socket: Socket, backlogs: Backlogs, credit: number) {
    this.#job = job;
    this.#socket = socket;
    this.#backlogs = backlogs;
    this.#credit = credit;
  }

  get #ready(): boolean {
    return this.#credit > 0 && !this.#blocked && !this.#job.ended;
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
      this.stop();
    }
  }

  async #pull(source: AsyncIterator<unknown>): Promise<void> {
    const close = (): void => {
      DONE.then(() => source.return?.()).catch((error: unknown) => this.#job.peer.report(error));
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
    const { streamBuffer, streamWindow } = this.#job.peer;
    const backlog = new Backlog((why) => this.#break(new RpcError(STREAM_OVERFLOW, why)));
    // Credit is the reader's word, so only so much of it counts as room.
    const count = (): void =>
      this.#backlogs.count(backlog, Math.min(this.#credit, Math.max(streamBuffer, streamWindow)));
    const stopped = new Subject<void>();
    let end: { error: unknown } | 'done' | undefined;
    const endWith = (how: typeof end): void => {
      end = how;
      this.#wake();
    };
    this.#reading.add(() => {
      this.#backlogs.remove(backlog);
      stopped.next();
    });
    source.pipe(takeUntil(stopped)).subscribe({
      next: (item) => {
        if (this.#ready && !backlog.size) return this.#send(item);
        backlog.push(item);
        count();
        this.#backlogs.enforce(backlog, streamBuffer);
        if (this.#credit > 0) this.#wake();
      },
      error: (error: unknown) => endWith({ error }),
      complete: () => endWith('done'),
    });
    while (!this.#job.ended && (!end || backlog.size || this.#blocked)) {
      if (backlog.size && this.#ready) this.#send(backlog.shift());
      else await this.#change();
      if (!this.#job.ended) count();
    }
    if (typeof end === 'object') throw end.error;
  }

  #change(): Promise<void> {
    return new Promise((wake) => (this.#wake = wake));
  }

  #send(item: unknown): void {
    const { peer, message } = this.#job;
    this.#credit--;
    this.#blocked = true;
    let sending = peer.send(notification(NEXT, toParams(message.id ?? null, item)), this.#socket.only);
    if (++this.#run % LONGEST_RUN === 0) sending = sending.then(() => new Promise((resume) => setTimeout(resume)));
    if (sending === DONE) this.#blocked = false;
    else sending.then(this.#unblock, this.#sendFailed);
  }

  readonly #unblock = (): void => {
    this.#blocked = false;
    this.#wake();
  };

  readonly #sendFailed = (error: unknown): void => {
    const full = isSocketError(error) && error.code === 'BUFFER_FULL';
    this.#break(full ? new RpcError(STREAM_OVERFLOW, error.message, undefined, { retryAfterMs: BUSY_MS }) : error);
  };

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
