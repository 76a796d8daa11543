import { estimateReceivedSize, MAX_HELD_BYTES } from '../../support/estimateSize.js';
import { noop } from '../../support/promises.js';
import type { PeerCore } from '../PeerCore.js';
import { tooBusy } from '../retry.js';
import { Backlogs } from './Backlogs.js';
import type { IncomingCall } from './IncomingCall.js';

const NO_JOBS = /* @__PURE__ */ new Map<unknown, IncomingCall>();

/** All that one socket has made us take on, and the bounds on it. */
export class Quota {
  /** Of the requests that are being served, and the answers that wait for their batch, the codec or the socket. */
  weight = 0;
  /** Hears when no call is running and no answer is unsent. */
  onQuiet = noop;
  #jobs: Map<unknown, IncomingCall> | undefined;
  #backlogs: Backlogs | undefined;
  #unfinished = 0;

  /** By request id. A notification, or a request whose id is in use, is its own key. */
  get jobs(): ReadonlyMap<unknown, IncomingCall> {
    return this.#jobs ?? NO_JOBS;
  }

  get backlogs(): Backlogs {
    return (this.#backlogs ??= new Backlogs(() => this.full));
  }

  get full(): boolean {
    return this.weight + (this.#backlogs?.weight ?? 0) >= MAX_HELD_BYTES;
  }

  /** Throws the refusal, if there is no room for one more job. */
  checkRoom({ maxInFlight }: PeerCore): void {
    if (this.jobs.size >= maxInFlight) throw tooBusy(`Too busy: maxInFlight is ${maxInFlight}`);
    if (this.full) throw tooBusy('Too busy: the work of this socket holds 64 MiB');
  }

  /** A cancelled job counts until its handler returns, or cancelling would be a way round the bounds. */
  add(job: IncomingCall, work: PromiseLike<unknown>): void {
    const { id } = job.message;
    const jobs = (this.#jobs ??= new Map<unknown, IncomingCall>());
    const key = id === undefined || jobs.has(id) ? job : id;
    const weight = estimateReceivedSize(job.message);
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
