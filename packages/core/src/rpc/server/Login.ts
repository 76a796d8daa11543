import { POLICY_VIOLATION, retryAfterOf, type Socket } from '../../connector/index.js';
import type { Emitter } from '../../support/Emitter.js';
import { RESOLVED } from '../../support/promises.js';
import { Timer } from '../../support/Timer.js';
import { NOT_LOGGED_IN, TOO_BUSY } from '../errorCodes.js';
import type { PeerCore } from '../PeerCore.js';
import { RpcError } from '../RpcError.js';
import { isRpcError } from '../wire.js';
import type { IncomingCall } from './IncomingCall.js';

/** One socket's login. Its steps run one at a time, in order. */
export class Login {
  readonly #socket: Socket | undefined;
  readonly #logins: Emitter<void>;
  #identity: unknown;
  #stage: string | undefined;
  #deadline: Timer | undefined;
  #lastStep = RESOLVED;

  constructor(socket: Socket | undefined, logins: Emitter<void>) {
    this.#socket = socket;
    this.#logins = logins;
  }

  get identity(): unknown {
    return this.#socket?.open ? this.#identity : undefined;
  }

  /** The last step passed, by the far end or by us. */
  get stage(): string | undefined {
    return this.#socket?.open ? this.#stage : undefined;
  }

  passed(stage: string): void {
    this.#stage = stage;
  }

  /** Closes the socket if it has not logged in within the peer's `loginTimeoutMs`. */
  demand(peer: PeerCore): void {
    const socket = this.#socket;
    if (!socket?.open || this.#identity !== undefined || this.#deadline?.running) return;
    this.#deadline = new Timer();
    this.#deadline.start(peer.loginTimeoutMs, () => {
      const why = `Not logged in within ${peer.loginTimeoutMs} ms`;
      peer.close(socket, POLICY_VIOLATION, why);
    });
  }

  /** Serves a step in its turn, and answers it. Never rejects. */
  step(job: IncomingCall, stage: string, payload: unknown): Promise<void> {
    return (this.#lastStep = this.#lastStep.then(() => this.#run(job, stage, payload)));
  }

  end(): void {
    this.#deadline?.stop();
  }

  async #run(job: IncomingCall, stage: string, payload: unknown): Promise<void> {
    if (job.ended) return;
    try {
      const { reply, identity } = (await job.peer.authenticate?.(stage, payload)) ?? {};
      this.passed(stage);
      // `identity: ok && user` and a lookup that finds `null` must not log anyone in.
      if (identity !== undefined && identity !== null && identity !== false) {
        this.#identity = identity;
        this.#deadline?.stop();
        this.#logins.next();
      }
      job.succeed(reply, this.#identity === undefined ? { loggedIn: false } : undefined);
    } catch (error) {
      job.fail(refusalOf(error, job.peer));
    }
  }
}

/** Only an `RpcError` that says "try again" defers a login. Whatever else is thrown refuses it. */
function refusalOf(thrown: unknown, peer: PeerCore): RpcError {
  if (!isRpcError(thrown)) peer.report(thrown);
  const { message, data } = peer.explain(thrown);
  const retryAfterMs = isRpcError(thrown) ? retryAfterOf(thrown) : undefined;
  return new RpcError(retryAfterMs === undefined ? NOT_LOGGED_IN : TOO_BUSY, message, data, { retryAfterMs });
}
