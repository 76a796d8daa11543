import { estimateReceivedSize } from '../../support/estimateSize.js';
import { LinkedList, type ListNode } from '../../support/LinkedList.js';
import { rejected } from '../../support/promises.js';
import { INTERNAL_ERROR, INVALID_REQUEST, NOT_LOGGED_IN } from '../errorCodes.js';
import { retryDelayToSend, tooBusy } from '../retry.js';
import { isRpcError, RpcError } from '../RpcError.js';
import { copyError, copyResult } from './copyAnswer.js';

/** A run continues after its socket has closed, so the socket's quota does not limit it. These limits do. */
const MAX_RUNNING = 100_000;
/** This is more than one socket's quota, so a single client cannot block all the others. */
const MAX_RUNNING_BYTES = 80 * 2 ** 20;

/** One run of a deduplicated handler. */
export interface HandlerRun<Result> {
  readonly key: string;
  /** The handler's own promise while it runs. After that, a promise of the snapshot of its result or error. */
  result: Promise<Result>;
  /** Whether it failed in a way that is not an answer to keep, so that a repeat must run again. */
  forgotten: boolean;
  /** The error response of the first call that got one. `mapError` may have made it. */
  sentError?: Pick<RpcError, 'code' | 'message' | 'data'>;
  /** The size of what is kept, once the run has finished. */
  bytes: number;
  finishedNode?: ListNode<HandlerRun<Result>>;
}

/** The memory of `deduplicate`: the runs in progress, and the answers of the most recently finished ones. */
export class IdempotencyCache<Result> {
  readonly #runs = new Map<string, HandlerRun<Result>>();
  /** Oldest first. Only finished runs are evicted. */
  readonly #finished = new LinkedList<HandlerRun<Result>>();
  readonly #maxFinished: number;
  readonly #maxFinishedBytes: number;
  /** One run may take only half of the room, so that it cannot evict all the others. */
  readonly #maxRunBytes: number;
  #runningBytes = 0;
  #finishedBytes = 0;

  constructor(maxFinished: number, maxFinishedBytes: number) {
    this.#maxFinished = maxFinished;
    this.#maxFinishedBytes = maxFinishedBytes;
    this.#maxRunBytes = maxFinishedBytes / 2;
  }

  get(key: string): HandlerRun<Result> | undefined {
    return this.#runs.get(key);
  }

  /** Runs `task`, or throws a "try again" error if too much is running. `request` counts towards the size limit. */
  start(
    key: string,
    request: unknown,
    task: () => Result | PromiseLike<Result>,
    wasCancelled: () => boolean,
  ): HandlerRun<Result> {
    if (key.length > this.#maxRunBytes) {
      throw new RpcError(INVALID_REQUEST, "The call's id and identity take more than half of rememberBytes");
    }
    if (this.#runs.size - this.#finished.size >= MAX_RUNNING || this.#runningBytes >= MAX_RUNNING_BYTES) {
      throw tooBusy(`Too busy: ${MAX_RUNNING} deduplicated calls, or 80 MiB of them, are running`);
    }
    const runningBytes = key.length + estimateReceivedSize(request);
    const result = new Promise<Result>((resolve) => resolve(task()));
    const run: HandlerRun<Result> = { key, result, forgotten: false, bytes: 0 };
    this.#runs.set(key, run);
    this.#runningBytes += runningBytes;
    result.then(
      (value) => {
        this.#runningBytes -= runningBytes;
        const copy = copyResult(value, this.#maxRunBytes);
        run.result = Promise.resolve(copy.value);
        this.#keep(run, key.length + copy.bytes);
      },
      (error: unknown) => {
        this.#runningBytes -= runningBytes;
        if (wasCancelled() || mayRunAgain(error)) return this.forget(run);
        const copy = copyError(error, this.#maxRunBytes);
        run.result = rejected(copy.value);
        this.#keep(run, key.length + copy.bytes);
      },
    );
    return run;
  }

  /**
   * Returns the error response for a call of a run that failed. The first call builds the response with `createError`,
   * and later calls reuse it. `mapError` needs the original error, and later calls have only a partial copy of that.
   */
  errorToSend(run: HandlerRun<Result>, createError: () => RpcError): RpcError {
    if (run.sentError) return new RpcError(run.sentError.code, run.sentError.message, run.sentError.data);
    const error = createError();
    if (mayRunAgain(error)) {
      this.forget(run);
    } else if (this.#runs.get(run.key) === run) {
      const copy = copyResult({ code: error.code, message: error.message, data: error.data }, this.#maxRunBytes);
      run.sentError = copy.value;
      this.#keep(run, run.bytes + copy.bytes);
    }
    return error;
  }

  /** Drops a failed run, so that a repeat runs again, even one that is already waiting for this run. */
  forget(run: HandlerRun<Result>): void {
    run.forgotten = true;
    this.#delete(run);
  }

  /** Records the size of a finished run, and evicts the oldest runs to make room for it. */
  #keep(run: HandlerRun<Result>, bytes: number): void {
    const isTooLarge = bytes > this.#maxRunBytes;
    if (isTooLarge) discardAnswer(run);
    this.#finishedBytes -= run.bytes;
    run.bytes = isTooLarge ? run.key.length : bytes;
    this.#finishedBytes += run.bytes;
    run.finishedNode ??= this.#finished.add(run);
    while (this.#finished.size > this.#maxFinished || this.#finishedBytes > this.#maxFinishedBytes) {
      const oldest = this.#finished.first;
      if (!oldest) return;
      this.#delete(oldest.value);
    }
  }

  /** Does nothing if a newer run has replaced `run`. */
  #delete(run: HandlerRun<Result>): void {
    if (this.#runs.get(run.key) !== run) return;
    this.#runs.delete(run.key);
    if (run.finishedNode) this.#finished.remove(run.finishedNode);
    this.#finishedBytes -= run.bytes;
  }
}

/** Whether an error says that the call had no effect: it asks the caller to try again, or to log in first. */
export function mayRunAgain(error: unknown): boolean {
  return retryDelayToSend(error) !== undefined || (isRpcError(error) && error.code === NOT_LOGGED_IN);
}

/** Replaces a run's answer with an error. The run is still remembered, so a repeat does not take effect again. */
function discardAnswer(run: HandlerRun<unknown>): void {
  const message = 'The call has already run, but its answer was too large to keep: raise rememberBytes';
  // A new error's stack trace refers to the objects of the current call, so only a snapshot is kept.
  run.result = rejected(copyError(new RpcError(INTERNAL_ERROR, message), Infinity).value);
  run.sentError = undefined;
}
