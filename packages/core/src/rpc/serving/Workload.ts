import { noop } from '../../support/promises.js';
import type { LocalPeer } from '../LocalPeer.js';
import { tooBusy } from '../tryAgain.js';
import { MOST_WEIGHT, weighReceived } from '../../support/weigh.js';
import { Backlogs } from './Backlogs.js';
import type { Job } from './Job.js';

const NO_JOBS = /* @__PURE__ */ new Map<unknown, Job>();

/** All that one socket has made us take on, and the bounds on it. */
export class Workload {
  /** Of the requests that are being served, and the answers that wait for their batch, the codec or the socket. */
  weight = 0;
  /** Hears when no call is running and no answer is unsent. */
  onQuiet = noop;
  #jobs: Map<unknown, Job> | undefined;
  #backlogs: Backlogs | undefined;
  #unfinished = 0;

  /** By request id. A notification, or a request whose id is in use, is its own key. */
  get jobs(): ReadonlyMap<unknown, Job> {
    return this.#jobs ?? NO_JOBS;
  }

  get backlogs(): Backlogs {
    return (this.#backlogs ??= new Backlogs(() => this.full));
  }

  get full(): boolean {
    return this.weight + (this.#backlogs?.weight ?? 0) >= MOST_WEIGHT;
  }

  /** Throws the refusal, if there is no room for one more job. */
  checkRoom({ maxInFlight }: LocalPeer): void {
    if (this.jobs.size >= maxInFlight) throw tooBusy(`Too busy: maxInFlight is ${maxInFlight}`);
    if (this.full) throw tooBusy('Too busy: the work of this socket holds 64 MiB');
  }

  /** A cancelled job counts until its handler returns, or cancelling would be a way round the bounds. */
  add(job: Job, work: PromiseLike<unknown>): void {
    const { id } = job.message;
    const jobs = (this.#jobs ??= new Map<unknown, Job>());
    const key = id === undefined || jobs.has(id) ? job : id;
    const weight = weighReceived(job.message);
    const finished = job.stream ? noop : this.begin();
    const end = (settle: () => void): void => {
      jobs.delete(key);
      this.weight -= weight;
      settle();
      finished();
    };
    jobs.set(key, job);
    this.weight += weight;
    Promise.resolve(work).then(
      (result) => end(() => job.succeed(result)),
      (error: unknown) => end(() => job.fail(error)),
    );
  }

  /** Notes something that a drain must wait for, and what it holds. Call the result, once, when that is over. */
  begin(weight = 0): () => void {
    this.#unfinished++;
    this.weight += weight;
    return () => {
      this.weight -= weight;
      if (--this.#unfinished === 0) this.onQuiet();
    };
  }
}
