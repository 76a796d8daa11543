import { POLICY_VIOLATION, retryAfterOf, type Socket } from '../../connector/index.js';
import type { Emitter } from '../../support/Emitter.js';
import { RESOLVED } from '../../support/promises.js';
import { Timer } from '../../support/Timer.js';
import { NOT_LOGGED_IN, TOO_BUSY } from '../errorCodes.js';
import type { PeerCore } from '../PeerCore.js';
import { isRpcError, RpcError } from '../RpcError.js';
import { type IncomingCall, toRpcError } from './IncomingCall.js';

/** The login state of one socket. Login steps run one at a time, in the order in which they arrived. */
export class Login {
  readonly #socket: Socket | undefined;
  readonly #identityChanges: Emitter<void>;
  #identity: unknown;
  #stage: string | undefined;
  #timeout: Timer | undefined;
  #lastStep = RESOLVED;

  constructor(socket: Socket | undefined, identityChanges: Emitter<void>) {
    this.#socket = socket;
    this.#identityChanges = identityChanges;
  }

  get identity(): unknown {
    return this.#socket?.open ? this.#identity : undefined;
  }

  /** The last stage that either end has passed. */
  get stage(): string | undefined {
    return this.#socket?.open ? this.#stage : undefined;
  }

  set stage(stage: string) {
    this.#stage = stage;
  }

  /** Closes the socket if the remote end has not logged in within the peer's `loginTimeoutMs`. */
  startTimeout(peer: PeerCore): void {
    const socket = this.#socket;
    if (!socket?.open || this.#identity !== undefined || this.#timeout?.running) return;
    this.#timeout = new Timer();
    this.#timeout.start(peer.loginTimeoutMs, () => {
      peer.closeSocket(socket, POLICY_VIOLATION, `Not logged in within ${peer.loginTimeoutMs} ms`);
    });
  }

  stopTimeout(): void {
    this.#timeout?.stop();
  }

  /** Runs `authenticate` after all earlier steps, and answers the call. The promise never rejects. */
  serveStep(call: IncomingCall, stage: string, payload: unknown): Promise<void> {
    this.#lastStep = this.#lastStep.then(() => this.#runStep(call, stage, payload));
    return this.#lastStep;
  }

  async #runStep(call: IncomingCall, stage: string, payload: unknown): Promise<void> {
    if (call.ended) return;
    try {
      const { reply, identity } = (await call.peer.authenticate?.(stage, payload)) ?? {};
      this.#stage = stage;
      // `identity: ok && user` and a lookup that finds `null` must not log anyone in.
      if (identity !== undefined && identity !== null && identity !== false) {
        this.#identity = identity;
        this.stopTimeout();
        this.#identityChanges.next();
      }
      call.succeed(reply, this.#identity === undefined ? { loggedIn: false } : undefined);
    } catch (error) {
      call.fail(toLoginError(error, call.peer));
    }
  }
}

/** An `RpcError` with `retryAfterMs` asks the client to try again later. Any other error refuses the login. */
function toLoginError(thrown: unknown, peer: PeerCore): RpcError {
  if (!isRpcError(thrown)) peer.report(thrown);
  const { message, data } = toRpcError(thrown, peer);
  const retryAfterMs = isRpcError(thrown) ? retryAfterOf(thrown) : undefined;
  return new RpcError(retryAfterMs === undefined ? NOT_LOGGED_IN : TOO_BUSY, message, data, { retryAfterMs });
}
