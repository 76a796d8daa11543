import { isObservable, type Observable, Subject, takeUntil } from 'rxjs';
import type { SocketScope } from '../../channel/index.js';
import { isSocketError } from '../../connector/index.js';
import { check, isRecord } from '../../support/checks.js';
import { DONE, isPromise, noop } from '../../support/promises.js';
import { AsyncQueue } from '../AsyncQueue.js';
import { RpcError } from '../RpcError.js';
import { type Id, NEXT, notification, STREAM_OVERFLOW } from '../wire.js';
import { isCursored } from '../withCursor.js';
import type { Job } from './Job.js';

/** A stream that has sent this many items without hearing from its reader lets I/O run, whatever its credit. */
const LONGEST_RUN = 4096;

/** Serves one stream: it pulls an item only when the reader has credit for it and the socket took the last. */
export class StreamWriter {
  readonly #job: Job;
  readonly #socket: SocketScope;
  #credit: number;
  #run = 0;
  #wake = noop;
  #source: AsyncIterator<unknown> | undefined;

  constructor(job: Job, socket: SocketScope, credit: number) {
    this.#job = job;
    this.#socket = socket;
    this.#credit = credit;
  }

  grant(credit: number): void {
    this.#credit += credit;
    this.#run = 0;
    this.#wake();
  }

  stop(): void {
    const source = this.#source;
    this.#source = undefined;
    this.#wake();
    DONE.then(() => source?.return?.()).catch((error: unknown) => this.#job.member.report(error));
  }

  /** Resolves when the stream is over. `result` is what the handler returned. */
  async pump(result: unknown): Promise<void> {
    const job = this.#job;
    const source = (this.#source = this.#iterate(isPromise(result) ? await result : result));
    try {
      while (!job.ended) {
        if (this.#credit < 1) await new Promise<void>((wake) => (this.#wake = wake));
        else if (++this.#run % LONGEST_RUN === 0) await new Promise((wake) => setTimeout(wake));
        else {
          const step = await source.next();
          if (step.done) return void (this.#source = undefined);
          const sending = job.ended ? DONE : this.#send(step.value);
          if (sending !== DONE) await sending.catch((error: unknown) => this.#sendFailed(error));
        }
      }
    } finally {
      this.stop();
    }
  }

  #send(item: unknown): Promise<void> {
    this.#credit--;
    return this.#job.member.send(notification(NEXT, toParams(this.#job.message.id ?? null, item)), this.#socket);
  }

  #sendFailed(error: unknown): void {
    const full = isSocketError(error) && error.code === 'BUFFER_FULL';
    this.#break(full ? new RpcError(STREAM_OVERFLOW, error.message) : error);
  }

  #break(error: unknown): void {
    this.#job.fail(error);
    this.#job.abort(error);
  }

  #iterate(source: unknown): AsyncIterator<unknown> {
    if (isAsyncIterable(source)) return source[Symbol.asyncIterator]();
    check(isObservable(source), "A stream handler's result", 'an Observable or an async iterable');
    return this.#buffer(source);
  }

  /** An Observable cannot be slowed, so what it runs ahead by is kept, up to a bound. */
  #buffer(source: Observable<unknown>): AsyncIterator<unknown> {
    const { streamBuffer, streamWindow } = this.#job.member;
    const closed = new Subject<void>();
    const queue = new AsyncQueue(noop, () => closed.next());
    source.pipe(takeUntil(closed)).subscribe({
      next: (item) => {
        // Credit is the reader's word, so only so much of it counts as room.
        const room = streamBuffer + Math.min(this.#credit, Math.max(streamBuffer, streamWindow));
        if (queue.size < room) return queue.push(item);
        void queue.return();
        this.#break(
          new RpcError(STREAM_OVERFLOW, `The stream outran its reader by more than streamBuffer (${streamBuffer})`),
        );
      },
      error: (error: unknown) => queue.end({ error }),
      complete: () => queue.end('done'),
    });
    return queue;
  }
}

function isAsyncIterable(value: unknown): value is AsyncIterable<unknown> {
  return isRecord(value) && Symbol.asyncIterator in value;
}

function toParams(id: Id, item: unknown): object {
  if (!isCursored(item)) return { id, value: item ?? null };
  return 'value' in item ? { id, cursor: item.cursor, value: item.value ?? null } : { id, cursor: item.cursor };
}
