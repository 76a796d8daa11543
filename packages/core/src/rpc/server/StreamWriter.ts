import { isObservable, type Observable, Subject, Subscription, takeUntil } from 'rxjs';
import { isSocketError, type SendHandle } from '../../connector/index.js';
import { check, isRecord } from '../../support/checks.js';
import { isPromise, noop, RESOLVED } from '../../support/promises.js';
import { STREAM_OVERFLOW } from '../errorCodes.js';
import { BUSY_DELAY_MS } from '../retry.js';
import { RpcError } from '../RpcError.js';
import * as wire from '../wire.js';
import { isCursored } from '../withCursor.js';
import type { IncomingCall } from './IncomingCall.js';
import type { ItemBatcher } from './ItemBatcher.js';
import { Backlog, type StreamBacklogs } from './StreamBacklogs.js';

/** After this many items without new credit, a stream yields to the event loop, however much credit it has left. */
const MAX_ITEMS_WITHOUT_YIELD = 4096;

interface WriterOptions {
  /** Pins the items to the socket that asked for them. */
  readonly handle: SendHandle;
  readonly backlogs: StreamBacklogs;
  readonly credit: number;
  /** Whether the reader wants each item's index, and the number of items as the result. */
  readonly numbered: boolean;
  /** Without a batcher, each item is its own message. */
  readonly batcher: ItemBatcher | undefined;
  readonly maxPackBytes: number;
}

/**
 * Serves one stream. It sends an item only when two conditions hold:
 * - The reader has granted credit for it. Otherwise a fast source would fill the reader's memory.
 * - The socket has accepted the previous item. Otherwise a failed send could leave a gap in the middle of the stream.
 */
export class StreamWriter {
  readonly #call: IncomingCall;
  readonly #options: WriterOptions;
  /** Stops the source when it is unsubscribed. */
  readonly #source = new Subscription();
  #credit: number;
  /** How many items have been sent. It is `undefined` unless they are numbered. */
  #count: number | undefined;
  #itemsSinceCredit = 0;
  /** How many promises given to `pauseUntil` are still pending. */
  #pauses = 0;
  /** The params of an item that was taken from the source but not yet sent. It is JSON text if it can be packed. */
  #unsent: object | string | undefined;
  /** Resolves the promise of `#nextChange()`. */
  #wake = noop;

  constructor(call: IncomingCall, options: WriterOptions) {
    this.#call = call;
    this.#options = options;
    this.#credit = options.credit;
    if (options.numbered) this.#count = 0;
  }

  get #canSend(): boolean {
    return this.#credit > 0 && !this.#pauses && !this.#unsent && !this.#call.ended;
  }

  addCredit(credit: number): void {
    this.#credit += credit;
    this.#itemsSinceCredit = 0;
    this.#wake();
  }

  stop(): void {
    this.#wake();
    try {
      this.#source.unsubscribe();
    } catch (error) {
      this.#call.peer.report(error);
    }
  }

  /** Sends the items of what the handler returned, and resolves with the stream's result when it is over. */
  async run(handlerResult: unknown): Promise<number | undefined> {
    const source = isPromise(handlerResult) ? await handlerResult : handlerResult;
    try {
      if (isAsyncIterable(source)) {
        await this.#sendIterable(source[Symbol.asyncIterator]());
      } else {
        check(isObservable(source), "A stream handler's result", 'an Observable or an async iterable');
        if (!this.#call.ended) await this.#sendObservable(source);
      }
      return this.#count;
    } finally {
      // The final response says that the reader has every item, so it must wait until they have all been written.
      while (!this.#call.ended && !this.#flush()) await this.#nextChange();
      this.stop();
    }
  }

  /** Sends nothing more until `pending` resolves. If it rejects, the stream fails. */
  pauseUntil(pending: Promise<void>): void {
    const resume = (): void => {
      this.#pauses--;
      this.#sendUnsent();
      this.#wake();
    };
    this.#pauses++;
    pending.then(resume, (error: unknown) => this.#onSendFailed(error));
  }

  async #sendIterable(iterator: AsyncIterator<unknown>): Promise<void> {
    const closeIterator = (): void => {
      RESOLVED.then(() => iterator.return?.()).catch((error: unknown) => this.#call.peer.report(error));
    };
    this.#source.add(closeIterator);
    while (!this.#call.ended) {
      if (this.#canSend) {
        const step = await iterator.next();
        if (step.done) return this.#source.remove(closeIterator);
        if (!this.#call.ended) this.#sendItem(step.value);
      } else {
        await this.#nextChange();
      }
    }
  }

  /** An Observable cannot be slowed down, so the items that cannot be sent yet go into a backlog of limited size. */
  async #sendObservable(source: Observable<unknown>): Promise<void> {
    const { streamBuffer, subscriberWindow } = this.#call.peer;
    const { backlogs } = this.#options;
    const backlog = new Backlog((message) => this.#fail(new RpcError(STREAM_OVERFLOW, message)));
    // A reader could grant huge credit and never read, so only a limited amount of credit raises the backlog's limit.
    const maxCountedCredit = Math.max(streamBuffer, subscriberWindow);
    const updateTotals = (): void => backlogs.update(backlog, Math.min(this.#credit, maxCountedCredit));
    // `takeUntil` can also stop a source that is still emitting synchronously inside `subscribe`.
    const stopped = new Subject<void>();
    let end: { error: unknown } | 'done' | undefined;
    const setEnd = (value: typeof end): void => {
      end = value;
      this.#wake();
    };
    this.#source.add(() => {
      backlogs.remove(backlog);
      stopped.next();
    });
    source.pipe(takeUntil(stopped)).subscribe({
      next: (item) => {
        if (this.#canSend && !backlog.size) return this.#sendItem(item);
        backlog.push(item);
        updateTotals();
        backlogs.enforceLimits(backlog, streamBuffer);
        if (this.#credit > 0) this.#wake();
      },
      error: (error: unknown) => setEnd({ error }),
      complete: () => setEnd('done'),
    });
    while (!this.#call.ended && (!end || backlog.size)) {
      if (backlog.size && this.#canSend) this.#sendItem(backlog.shift());
      else await this.#nextChange();
      if (!this.#call.ended) updateTotals();
    }
    if (typeof end === 'object') throw end.error;
  }

  /** Resolves when there is new credit, a pause has ended, the source has emitted or the stream has been stopped. */
  #nextChange(): Promise<void> {
    return new Promise((resolve) => (this.#wake = resolve));
  }

  /** Flushes the batcher, and returns whether all of our items have been written. */
  #flush(): boolean {
    this.#options.batcher?.flush();
    return !this.#pauses;
  }

  #sendItem(item: unknown): void {
    this.#credit--;
    const params = toItemParams(this.#call.request.id ?? null, item);
    if (this.#count !== undefined) params.index = this.#count++;
    this.#unsent = (this.#options.batcher && tryStringify(params)) ?? params;
    this.#sendUnsent();
    if (++this.#itemsSinceCredit % MAX_ITEMS_WITHOUT_YIELD === 0 && this.#credit) {
      this.pauseUntil(new Promise((resolve) => setTimeout(resolve)));
    }
  }

  #sendUnsent(): void {
    const { batcher, handle, maxPackBytes } = this.#options;
    const item = this.#unsent;
    if (!item || this.#call.ended) return;
    // Making room may send a pack, which pauses this stream if the socket is backed up.
    if (typeof item === 'string') batcher?.makeRoomFor(item, maxPackBytes);
    if (this.#pauses) return;
    if (typeof item === 'string') {
      batcher?.add(item, maxPackBytes, this);
    } else {
      const pending = this.#call.peer.send(wire.notification(wire.NEXT, item), handle);
      if (pending) this.pauseUntil(pending);
    }
    this.#unsent = undefined;
  }

  #onSendFailed(error: unknown): void {
    if (!isSocketError(error) || error.code !== 'BUFFER_FULL') return this.#fail(error);
    this.#fail(new RpcError(STREAM_OVERFLOW, error.message, undefined, { retryAfterMs: BUSY_DELAY_MS }));
  }

  #fail(error: unknown): void {
    this.#call.fail(error);
    this.#call.abort(error);
  }
}

function isAsyncIterable(value: unknown): value is AsyncIterable<unknown> {
  return isRecord(value) && Symbol.asyncIterator in value;
}

function toItemParams(id: wire.Id, item: unknown): Record<string, unknown> {
  if (!isCursored(item)) return { id, value: item ?? null };
  return 'value' in item ? { id, cursor: item.cursor, value: item.value ?? null } : { id, cursor: item.cursor };
}

/** If JSON cannot hold the value, it is sent through the channel instead, which reports the error. */
function tryStringify(value: object): string | undefined {
  try {
    return JSON.stringify(value);
  } catch {
    return undefined;
  }
}
