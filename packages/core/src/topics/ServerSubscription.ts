import type { SocketObserver } from '../channel/index.js';
import { fromPublicSend, type Socket, SocketError, toPublicSend } from '../connector/index.js';
import { checkId, normalizeId, type RequestId, uniqueId } from '../requests/index.js';
import { abort } from '../support/abort.js';
import { type Deferred, isPromise, markHandled, rejected } from '../support/promises.js';
import type { Release } from '../support/RefCount.js';
import { Timer } from '../support/Timer.js';
import type { Topic } from './Topic.js';
import { type HeldMessage, MAX_HELD_MESSAGES, type Route, type TopicRouter } from './TopicRouter.js';
import type { JoinContext, JoinOptions } from './types.js';

/** What all subscriptions of one `multiplex()` call share. */
export interface SubscriptionContext<Out, In, Params> {
  readonly options: JoinOptions<Out, In, Params> & { readonly timeoutMs: number };
  readonly observer: SocketObserver<Out, In>;
  readonly router: TopicRouter<In>;
  readonly onFinished: (topic: Topic<Params, In>) => void;
}

/**
 * One topic's subscription at the server, on one socket. It runs the user's `join` once and `leave` at most once, and
 * keeps the socket open until it has finished.
 */
export class ServerSubscription<Out, In, Params> {
  readonly #topic: Topic<Params, In>;
  readonly #socket: Socket;
  readonly #context: SubscriptionContext<Out, In, Params>;
  readonly #route: Route<In>;
  readonly #releaseSocket: Release;
  readonly #timeout = new Timer();
  /** Belongs to the current `join` or `leave`. It is replaced on a timeout, which disables that step's `send`. */
  #controller = new AbortController();
  #phase: 'joining' | 'joined' | 'leaving' | 'finished' = 'joining';
  #key: RequestId | undefined;
  #calledListen = false;
  #cancelStep: ((cause: unknown) => void) | undefined;

  constructor(topic: Topic<Params, In>, socket: Socket, context: SubscriptionContext<Out, In, Params>) {
    this.#topic = topic;
    this.#socket = socket;
    this.#context = context;
    this.#route = context.router.add((message) => {
      if (this.#recordValue(message)) topic.receive(message);
    });
    this.#releaseSocket = context.observer.retain();
  }

  join(): void {
    const { name, lastValue } = this.#topic;
    const joinContext: JoinContext<Out, In> = Object.assign(this.#createStepContext(), {
      id: uniqueId(),
      last: lastValue,
      listen: (key: RequestId) => {
        this.#setKey(checkId("listen's key", key));
        this.#calledListen = true;
      },
      emit: (value: In) => {
        if (this.#recordValue(value)) this.#topic.emit(value);
      },
    });
    if (typeof name === 'string' || typeof name === 'number') this.#setKey(name);
    this.#runStep('join', () => this.#context.options.join(name, joinContext), {
      resolve: () => this.#onJoined(),
      reject: (error) => this.#onJoinFailed(error),
    });
  }

  /** If the join is still running, `#onJoined` will see that the topic has closed, and leave then. */
  leaveIfJoined(): void {
    if (this.#phase === 'joined') this.#leave(true);
  }

  /** Stops waiting for the join, because the server's reply can no longer be received. */
  cancelJoin(cause: unknown): void {
    if (this.#phase === 'joining') this.#cancelStep?.(cause);
  }

  /** Finishes without leaving, because the socket has ended. */
  abort(cause: unknown): void {
    this.#finish();
    abort(this.#controller, cause);
  }

  get #isReceiving(): boolean {
    return this.#phase === 'joining' || this.#phase === 'joined';
  }

  get #heldMessages(): HeldMessage<In>[] {
    return [...this.#context.router.heldFor(this.#route)];
  }

  #setKey(key: RequestId): void {
    if (!this.#isReceiving) return;
    this.#key = key;
    if (this.#phase === 'joined') this.#topic.markJoined(this.#socket, key);
    this.#context.router.setKey(this.#route, normalizeId(key));
  }

  /** Stores the value as the topic's last. Returns false if the topic should not get it. */
  #recordValue(value: In): boolean {
    if (!this.#isReceiving || !this.#socket.open || this.#topic.endedByServer) return false;
    this.#topic.lastValue = value;
    return true;
  }

  #onJoined(): void {
    if (this.#key === undefined) {
      return this.#fail(new TypeError('join must call listen if the topic is not named by a string or number'), false);
    }
    if (this.#route.missedMessages) {
      const message = `Over ${MAX_HELD_MESSAGES} messages or 64 MiB came during a join`;
      return this.#fail(new SocketError('BUFFER_FULL', message), true);
    }
    // Delivering an ambiguous message could leak another topic's data, and dropping it could leave a gap. So leave,
    // after which the registry joins again.
    if (this.#heldMessages.some(({ ambiguous }) => ambiguous)) return this.#leave(true);
    this.#context.router.open(this.#route);
    // Delivering the held messages ran the user's subscribers, which may have ended the socket.
    if (this.#phase !== 'joining' || !this.#socket.open) return;
    this.#phase = 'joined';
    if (this.#topic.closed) this.#leave(true);
    else this.#topic.markJoined(this.#socket, this.#key);
  }

  #onJoinFailed(error: unknown): void {
    // If the server has ended the topic meanwhile, its message explains more than the join's own error.
    const wasEnded = this.#heldMessages.some(({ message, ambiguous }) => !ambiguous && this.#topic.isEnd(message));
    if (wasEnded) this.#onJoined();
    else this.#fail(error, this.#calledListen);
  }

  #fail(error: unknown, mayBeSubscribed: boolean): void {
    // Close the topic first. Otherwise the registry would join it again as soon as this subscription finishes.
    this.#topic.close(error);
    this.#leave(mayBeSubscribed);
    this.#topic.error(error);
  }

  /** Runs the user's `leave`, if the server may have a subscription to remove, and then finishes. */
  #leave(mayBeSubscribed: boolean): void {
    const { leave } = this.#context.options;
    const key = this.#key;
    const serverNeedsLeave = mayBeSubscribed && !this.#topic.endedByServer && this.#socket.open;
    if (!leave || !serverNeedsLeave || key === undefined) return this.#finish();
    const finish = (): void => this.#finish();
    this.#phase = 'leaving';
    this.#context.router.markLeaving(this.#route);
    this.#runStep('leave', () => leave(this.#topic.name, Object.assign(this.#createStepContext(), { key })), {
      resolve: finish,
      reject: finish,
    });
  }

  #finish(): void {
    if (this.#phase === 'finished') return;
    this.#phase = 'finished';
    this.#timeout.stop();
    this.#context.router.remove(this.#route);
    this.#context.onFinished(this.#topic);
    this.#releaseSocket();
  }

  /** `signal` is a getter, because Node creates a signal on first use and that costs more than the rest of a join. */
  #createStepContext(): Pick<JoinContext<Out, In>, 'send' | 'signal'> {
    const controller = this.#controller;
    return {
      send: (message) => {
        if (controller !== this.#controller) return rejected(controller.signal.reason);
        const pending = this.#context.observer.link.write(message, this.#socket.pinned);
        return toPublicSend(pending && markHandled(pending));
      },
      get signal() {
        return controller.signal;
      },
    };
  }

  /** Runs the user's `join` or `leave` within the time limit. Its outcome counts only while the socket is open. */
  #runStep(name: 'join' | 'leave', step: () => unknown, outcome: Deferred<void>): void {
    const { timeoutMs } = this.#context.options;
    const phase = this.#phase;
    const controller = this.#controller;
    const settle = (report: () => void): void => {
      if (this.#phase !== phase || this.#controller !== controller) return;
      this.#timeout.stop();
      if (this.#socket.open) report();
      else this.abort(this.#socket.cause);
    };
    let result;
    try {
      // A step that only returns the result of `send()` finishes at once if the socket took the message.
      result = fromPublicSend(step());
    } catch (error) {
      result = rejected(error);
    }
    if (!isPromise(result)) return settle(outcome.resolve);
    result.then(
      () => settle(outcome.resolve),
      (error: unknown) => settle(() => outcome.reject(error)),
    );
    if (this.#phase !== phase) return;
    const cancelStep = (cause: unknown): void =>
      settle(() => {
        this.#controller = new AbortController();
        abort(controller, cause);
        outcome.reject(cause);
      });
    this.#cancelStep = cancelStep;
    this.#timeout.start(timeoutMs, () =>
      cancelStep(new SocketError('TIMEOUT', `A topic's ${name} did not finish within ${timeoutMs} ms`)),
    );
  }
}
