import { messageOf } from '../../support/checks.js';
import { estimateReceivedSize, estimateSize } from '../../support/estimateSize.js';
import { LinkedList, type ListNode } from '../../support/LinkedList.js';
import { retryDelayToSend, tooBusy } from '../retry.js';

/** A run continues after its socket has closed, so the socket's quota does not limit it. These limits do. */
const MAX_RUNNING = 100_000;
/** This is more than one socket's quota, so a single client cannot block all the others. */
const MAX_RUNNING_BYTES = 80 * 2 ** 20;
const MAX_FINISHED_BYTES = 32 * 2 ** 20;

/** One run of a deduplicated handler. */
export interface HandlerRun<Result> {
  readonly result: Promise<Result>;
  /** Whether it rejected after its caller had cancelled. Such an error is not cached, so a repeat runs again. */
  cancelled: boolean;
  finishedNode?: ListNode<{ readonly key: string; readonly bytes: number }>;
}

/** The memory of `deduplicate`: the runs in progress, and the most recently finished ones. */
export class IdempotencyCache<Result> {
  readonly #runs = new Map<string, HandlerRun<Result>>();
  /** Oldest first. Only finished runs are evicted. */
  readonly #finished = new LinkedList<{ readonly key: string; readonly bytes: number }>();
  readonly #maxFinished: number;
  #runningBytes = 0;
  #finishedBytes = 0;

  constructor(maxFinished: number) {
    this.#maxFinished = maxFinished;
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
  ): Promise<Result> {
    if (this.#runs.size - this.#finished.size >= MAX_RUNNING || this.#runningBytes >= MAX_RUNNING_BYTES) {
      throw tooBusy(`Too busy: ${MAX_RUNNING} deduplicated calls, or 80 MiB of them, are running`);
    }
    const bytes = key.length + estimateReceivedSize(request);
    const run: HandlerRun<Result> = { result: new Promise((resolve) => resolve(task())), cancelled: false };
    this.#runs.set(key, run);
    this.#runningBytes += bytes;
    run.result.then(
      (result) => {
        this.#runningBytes -= bytes;
        // A result often repeats the params, so it is sized like a value from the remote end.
        this.#keepFinished(key, run, estimateReceivedSize(result));
      },
      (error: unknown) => {
        this.#runningBytes -= bytes;
        run.cancelled = wasCancelled();
        if (run.cancelled || retryDelayToSend(error) !== undefined) this.delete(key, run);
        else this.#keepFinished(key, run, estimateSize({ ...Object(error), message: messageOf(error) }));
      },
    );
    return run.result;
  }

  /** Does nothing if a newer run has replaced `run`. */
  delete(key: string, run: HandlerRun<Result> | undefined): void {
    if (!run || this.#runs.get(key) !== run) return;
    this.#runs.delete(key);
    if (!run.finishedNode) return;
    this.#finished.remove(run.finishedNode);
    this.#finishedBytes -= run.finishedNode.value.bytes;
  }

  /** The newest run is kept whatever its size, because it is the most likely to be repeated. */
  #keepFinished(key: string, run: HandlerRun<Result>, resultBytes: number): void {
    const bytes = key.length + resultBytes;
    run.finishedNode = this.#finished.add({ key, bytes });
    this.#finishedBytes += bytes;
    while (this.#finished.size > this.#maxFinished || this.#finishedBytes > MAX_FINISHED_BYTES) {
      const oldest = this.#finished.first;
      if (!oldest || oldest === run.finishedNode) return;
      this.delete(oldest.value.key, this.get(oldest.value.key));
    }
  }
}
