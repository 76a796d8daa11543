import { messageOf } from '../../support/checks.js';
import { estimateReceivedSize, estimateSize } from '../../support/estimateSize.js';
import { LinkedList, type ListNode } from '../../support/LinkedList.js';
import { tooBusy, waitPassedOn } from '../retry.js';

/** Runs outlive their sockets, and so escape those sockets' bounds. */
const MOST_RUNNING = 100_000;
/** More than one socket may hold, so that one cannot shut out the rest. */
const MOST_RUNNING_WEIGHT = 80 * 2 ** 20;
const MOST_REMEMBERED_WEIGHT = 32 * 2 ** 20;

export interface Run<Result> {
  readonly answer: Promise<Result>;
  /** It rejected after its caller had cancelled it, which says nothing of the message. */
  cancelled: boolean;
  remembered?: ListNode<{ readonly id: string; readonly weight: number }>;
}

/** What `deduplicate` knows: the runs under way, and the latest that have ended. Both are bounded, in count and size. */
export class IdempotencyCache<Result> {
  readonly #runs = new Map<string, Run<Result>>();
  /** Oldest first. A run joins when it ends, so one under way is never forgotten. */
  readonly #ended = new LinkedList<{ readonly id: string; readonly weight: number }>();
  readonly #remember: number;
  #runningWeight = 0;
  #endedWeight = 0;

  constructor(remember: number) {
    this.#remember = remember;
  }

  get(id: string): Run<Result> | undefined {
    return this.#runs.get(id);
  }

  /** Throws "too busy" if there is no room. `request` is what the run holds on to. */
  start(
    id: string,
    request: unknown,
    task: () => Result | PromiseLike<Result>,
    wasCancelled: () => boolean,
  ): Promise<Result> {
    if (this.#runs.size - this.#ended.size >= MOST_RUNNING || this.#runningWeight >= MOST_RUNNING_WEIGHT) {
      throw tooBusy(`Too busy: ${MOST_RUNNING} deduplicated calls, or 80 MiB of them, are running`);
    }
    const weight = id.length + estimateReceivedSize(request);
    const run: Run<Result> = { answer: new Promise((resolve) => resolve(task())), cancelled: false };
    this.#runs.set(id, run);
    this.#runningWeight += weight;
    run.answer.then(
      (result) => {
        this.#runningWeight -= weight;
        // A result often repeats the params.
        this.#keep(id, run, estimateReceivedSize(result));
      },
      (error: unknown) => {
        this.#runningWeight -= weight;
        run.cancelled = wasCancelled();
        if (run.cancelled || waitPassedOn(error) !== undefined) this.forget(id, run);
        else this.#keep(id, run, estimateSize({ ...Object(error), message: messageOf(error) }));
      },
    );
    return run.answer;
  }

  forget(id: string, run: Run<Result> | undefined): void {
    if (!run || this.#runs.get(id) !== run) return;
    this.#runs.delete(id);
    if (!run.remembered) return;
    this.#ended.remove(run.remembered);
    this.#endedWeight -= run.remembered.value.weight;
  }

  /** The newest is kept whatever its size, as its repeat is the likeliest. */
  #keep(id: string, run: Run<Result>, answerWeight: number): void {
    const weight = id.length + answerWeight;
    run.remembered = this.#ended.add({ id, weight });
    this.#endedWeight += weight;
    for (let oldest; (oldest = this.#ended.first) && oldest !== run.remembered;) {
      if (this.#ended.size <= this.#remember && this.#endedWeight <= MOST_REMEMBERED_WEIGHT) return;
      this.forget(oldest.value.id, this.get(oldest.value.id));
    }
  }
}
