import type { SocketObserver } from '../../channel/index.js';
import type { Socket } from '../../connector/index.js';
import type { Emitter } from '../../support/Emitter.js';
import { nextMicrotask } from '../../support/promises.js';
import type { IncomingCall } from './IncomingCall.js';
import type { ItemBatcher } from './ItemBatcher.js';
import { Login } from './Login.js';
import { Quota } from './Quota.js';
import { ResponseWriter } from './ResponseWriter.js';

/** What belongs to one socket and ends with it: its login, the jobs that it asked for, and their responses. */
export class ServerSession {
  /** There is none for what a bare link delivers while it says that it is not connected. */
  readonly socket: Socket | undefined;
  readonly login: Login;
  readonly workload = new Quota();
  readonly replies: ResponseWriter;
  packer: ItemBatcher | undefined;
  /** Set once a drain has begun. */
  drained: Promise<void> | undefined;
  readonly #follower: SocketObserver<unknown, unknown>;
  #ended = false;

  constructor(follower: SocketObserver<unknown, unknown>, logins: Emitter<void>) {
    this.socket = follower.socket;
    this.login = new Login(this.socket, logins);
    this.replies = new ResponseWriter(this.socket, this.workload);
    this.#follower = follower;
  }

  /** Keeps a job until `work` settles. */
  track(job: IncomingCall, work: PromiseLike<unknown>): void {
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
      if (job.peer.disposed) nextMicrotask(release);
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
      nextMicrotask(workload.begin());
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
  #dismiss(job: IncomingCall): void {
    if (this.drained) job.mute();
    job.dismiss();
  }
}
