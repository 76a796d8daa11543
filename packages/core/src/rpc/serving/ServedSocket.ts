import type { Socket } from '../../connector/index.js';
import type { Release } from '../../support/Holds.js';
import { noop } from '../../support/promises.js';
import { Timer } from '../../support/Timer.js';
import type { Job } from './Job.js';
import { Login } from './Login.js';
import { Replies } from './Replies.js';
import { Workload } from './Workload.js';

const SERVICE_RESTART = 1012;

/** What belongs to one socket and ends with it: its login, the jobs that it asked for, and their responses. */
export class ServedSocket {
  /** There is none for what a bare link delivers while it says that it is not connected. */
  readonly socket: Socket | undefined;
  readonly login: Login;
  readonly workload = new Workload();
  readonly replies: Replies;
  /** Set once a drain has begun. */
  drained: Promise<void> | undefined;
  readonly #hold: () => Release;
  #stopDraining = noop;

  /** `hold` keeps the channel listened to, so that a job hears of its cancel and credit. */
  constructor(socket: Socket | undefined, hold: () => Release, onIdentity: () => void) {
    this.socket = socket;
    this.login = new Login(socket, onIdentity);
    this.replies = new Replies(socket, this.workload);
    this.#hold = hold;
  }

  /** Keeps a job until `work` settles. */
  track(job: Job, work: PromiseLike<unknown>): void {
    this.workload.add(job, work);
    if (this.socket?.cause) job.abort(this.socket.cause);
    if (this.drained && job.stream) job.mute();
    if (job.ended) return;
    const unwatch = job.peer.onDispose(() => this.#dismiss(job));
    const release = this.#hold();
    job.onEnd = (): void => {
      unwatch();
      release();
    };
  }

  /** Waits for the running calls and their answers, and closes. No stream is told that it has ended. */
  drain(timeoutMs: number): Promise<void> {
    const { socket, workload } = this;
    return (this.drained ??= new Promise<void>((resolve) => {
      const deadline = new Timer();
      this.#stopDraining = workload.onQuiet = (): void => {
        deadline.stop();
        resolve();
      };
      deadline.start(timeoutMs, resolve);
      for (const job of workload.jobs.values()) if (job.stream) job.mute();
      if (workload.quiet) this.#stopDraining();
    }).then(() => (socket?.open ? socket.close(SERVICE_RESTART, 'The server is restarting') : undefined)));
  }

  /** If the socket lives on, it is we who have left it, and its callers must be told. */
  end(cause: Error): void {
    this.login.end();
    this.#stopDraining();
    for (const job of this.workload.jobs.values()) {
      if (this.socket?.open) this.#dismiss(job);
      else job.abort(cause);
    }
  }

  /** During a drain the close that is coming says all that needs saying. */
  #dismiss(job: Job): void {
    if (this.drained) job.mute();
    job.dismiss();
  }
}
