import type { SocketFollower } from '../../channel/index.js';
import type { Socket } from '../../connector/index.js';
import type { Broadcast } from '../../support/Broadcast.js';
import { soon } from '../../support/promises.js';
import type { Job } from './Job.js';
import { Login } from './Login.js';
import type { Packer } from './Packer.js';
import { Replies } from './Replies.js';
import { Workload } from './Workload.js';

/** What belongs to one socket and ends with it: its login, the jobs that it asked for, and their responses. */
export class ServedSocket {
  /** There is none for what a bare link delivers while it says that it is not connected. */
  readonly socket: Socket | undefined;
  readonly login: Login;
  readonly workload = new Workload();
  readonly replies: Replies;
  packer: Packer | undefined;
  /** Set once a drain has begun. */
  drained: Promise<void> | undefined;
  readonly #follower: SocketFollower<unknown, unknown>;
  #ended = false;

  constructor(follower: SocketFollower<unknown, unknown>, logins: Broadcast<void>) {
    this.socket = follower.socket;
    this.login = new Login(this.socket, logins);
    this.replies = new Replies(this.socket, this.workload);
    this.#follower = follower;
  }

  /** Keeps a job until `work` settles. */
  track(job: Job, work: PromiseLike<unknown>): void {
    this.workload.add(job, work);
    if (this.socket?.cause) job.abort(this.socket.cause);
    else if (this.#ended) this.#dismiss(job);
    if (this.drained && job.stream) job.mute();
    if (job.ended) return;
    const unwatch = job.peer.onDispose(() => this.#dismiss(job));
    // The channel is listened to meanwhile, so that the job hears of its cancel and credit.
    const release = this.#follower.hold();
    job.onEnd = (): void => {
      unwatch();
      // A dismissed job is answered a moment later, and a bare link must know its socket until then.
      if (job.peer.disposed) soon(release);
      else release();
    };
  }

  /** Resolves when the running calls have been answered, or the socket has ended. No stream is told of its end. */
  drain(): Promise<void> {
    const { workload } = this;
    return (this.drained ??= new Promise((resolve) => {
      workload.onQuiet = resolve;
      for (const job of workload.jobs.values()) if (job.stream) job.mute();
      // A handler may be the one that drains, and its job is counted only once it has returned its promise.
      soon(workload.begin());
    }));
  }

  /** If the socket lives on, it is we who have left it, and its callers must be told. */
  end(cause: Error): void {
    this.login.end();
    this.#ended = true;
    this.workload.onQuiet();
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
