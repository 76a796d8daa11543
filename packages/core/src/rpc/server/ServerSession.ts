import type { SocketObserver } from '../../channel/index.js';
import type { Socket } from '../../connector/index.js';
import type { Emitter } from '../../support/Emitter.js';
import { nextMicrotask } from '../../support/promises.js';
import type { IncomingCall } from './IncomingCall.js';
import { ItemBatcher } from './ItemBatcher.js';
import { Login } from './Login.js';
import { Quota } from './Quota.js';
import { ResponseWriter } from './ResponseWriter.js';

/** Everything that the server keeps for one socket, and discards when it ends: its login, calls and responses. */
export class ServerSession {
  /** It is `undefined` if a user's own link delivers messages while its state is not `Connected`. */
  readonly socket: Socket | undefined;
  readonly login: Login;
  readonly quota = new Quota();
  readonly responder: ResponseWriter;
  readonly #observer: SocketObserver<unknown, unknown>;
  #itemBatcher: ItemBatcher | undefined;
  #drained: Promise<void> | undefined;
  #ended = false;

  constructor(observer: SocketObserver<unknown, unknown>, identityChanges: Emitter<void>) {
    this.socket = observer.socket;
    this.login = new Login(this.socket, identityChanges);
    this.responder = new ResponseWriter(this.socket, this.quota);
    this.#observer = observer;
  }

  get isDraining(): boolean {
    return !!this.#drained;
  }

  /** Only a plain JSON channel has one. */
  get itemBatcher(): ItemBatcher | undefined {
    const { jsonFrames } = this.#observer.link;
    if (jsonFrames && this.socket) this.#itemBatcher ??= new ItemBatcher(jsonFrames, this.socket);
    return this.#itemBatcher;
  }

  /** Tracks a call whose handler returned a promise, and answers it when that promise settles. */
  track(call: IncomingCall, result: PromiseLike<unknown>): void {
    this.quota.trackAndAnswer(call, result);
    // The handler's synchronous part may have closed the socket, disposed its connection or started a drain.
    if (this.socket?.cause) call.abort(this.socket.cause);
    else if (this.#ended) this.#abortForDisposal(call);
    if (this.isDraining && call.stream) call.suppressResponse();
    if (call.ended) return;
    const removeTeardown = call.peer.onDispose(() => this.#abortForDisposal(call));
    // Keep listening even if the handler is unregistered, so that the call still gets its cancel and credit.
    const release = this.#observer.retain();
    call.onEnd = (): void => {
      removeTeardown();
      // After a disposal the response is sent a microtask later, and a LinkAdapter must know its socket until then.
      if (call.peer.disposed) nextMicrotask(release);
      else release();
    };
    this.#observer.connectIfNeeded();
  }

  /**
   * Resolves when the running calls have been answered, or the socket has ended. Streams get no final response, so
   * their readers resume on another server.
   */
  drain(): Promise<void> {
    const { quota } = this;
    return (this.#drained ??= new Promise((resolve) => {
      quota.onIdle = resolve;
      for (const call of quota.calls.values()) if (call.stream) call.suppressResponse();
      // Wait at least a microtask. A handler may have started this drain, and its call is counted only when it returns.
      nextMicrotask(quota.beginTask());
    }));
  }

  end(cause: Error): void {
    this.login.stopTimeout();
    this.#ended = true;
    for (const call of this.quota.calls.values()) {
      // If the socket is still open, only our connection was disposed, and the callers are still waiting for a
      // response.
      if (this.socket?.open) this.#abortForDisposal(call);
      else call.abort(cause);
    }
    this.quota.end();
  }

  #abortForDisposal(call: IncomingCall): void {
    // During a drain the socket is about to close, which lets the caller retry. An error response would be final.
    if (this.isDraining) call.suppressResponse();
    call.abortForDisposal();
  }
}
