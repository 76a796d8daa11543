import type { SocketObserver } from '../channel/index.js';
import { type Socket, SocketError } from '../connector/index.js';
import { checkId, normalizeId, type RequestId, uniqueId } from '../requests/index.js';
import { abort } from '../support/abort.js';
import { type Deferred, isPromise, markHandled, rejected, RESOLVED } from '../support/promises.js';
import type { Release } from '../support/RefCount.js';
import { Timer } from '../support/Timer.js';
import type { Topic } from './Topic.js';
import { type Held, MOST_HELD, type Route, type TopicRouter } from './TopicRouter.js';
import type { JoinContext, JoinOptions } from './types.js';

/** What a membership needs of its multiplexer. */
export interface MembershipOwner<Out, In, Params> {
  readonly options: JoinOptions<Out, In, Params> & { readonly timeoutMs: number };
  readonly follower: SocketObserver<Out, In>;
  readonly routes: TopicRouter<In>;
  over(membership: ServerSubscription<Out, In, Params>): void;
}

/** One topic on one socket: it joins once, and leaves once at most. It holds the socket until then. */
export class ServerSubscription<Out, In, Params> {
  readonly topic: Topic<Params, In>;
  readonly #socket: Socket;
  readonly #owner: MembershipOwner<Out, In, Params>;
  readonly #route: Route<In>;
  readonly #release: Release;
  readonly #timer = new Timer();
  #controller = new AbortController();
  #phase: 'joining' | 'joined' | 'leaving' | 'over' = 'joining';
  #key: RequestId | undefined;
  #listened = false;
  #giveUp: ((cause: unknown) => void) | undefined;

  constructor(topic: Topic<Params, In>, socket: Socket, owner: MembershipOwner<Out, In, Params>) {
    this.topic = topic;
    this.#socket = socket;
    this.#owner = owner;
    this.#route = owner.routes.add((message) => this.#deliver(message, 'receive'));
    this.#release = owner.follower.hold();
  }

  join(): void {
    const { name, lastValue } = this.topic;
    const context: Omit<JoinContext<Out, In>, 'send' | 'signal'> = {
      id: uniqueId(),
      last: lastValue,
      listen: (key) => {
        this.#point(checkId("listen's key", key));
        this.#listened = true;
      },
      emit: (value) => this.#deliver(value, 'emit'),
    };
    if (typeof name === 'string' || typeof name === 'number') this.#point(name);
    this.#run('join', () => this.#owner.options.join(name, Object.assign(this.#tools(), context)), {
      resolve: () => this.#joined(),
      reject: (error) => this.#refused(error),
    });
  }

  /** One that is still joining leaves when it has joined. */
  leaveIfJoined(): void {
    if (this.#phase === 'joined') this.#leave(true);
  }

  /** For when no acknowledgement can be heard any more. */
  stopJoining(cause: unknown): void {
    if (this.#phase === 'joining') this.#giveUp?.(cause);
  }

  drop(cause: unknown): void {
    this.#finish();
    abort(this.#controller, cause);
  }

  get #listening(): boolean {
    return this.#phase === 'joining' || this.#phase === 'joined';
  }

  get #held(): Held<In>[] {
    return [...this.#owner.routes.heldFor(this.#route)];
  }

  #point(key: RequestId): void {
    if (!this.#listening) return;
    this.#key = key;
    if (this.#phase === 'joined') this.topic.joined(this.#socket, key);
    this.#owner.routes.point(this.#route, normalizeId(key));
  }

  #deliver(value: In, how: 'receive' | 'emit'): void {
    if (!this.#listening || !this.#socket.open || this.topic.ended) return;
    this.topic.lastValue = value;
    this.topic[how](value);
  }

  #joined(): void {
    if (this.#key === undefined) {
      return this.#fail(new TypeError('join must call listen for a topic that is named by no string or number'), false);
    }
    if (this.#route.missed) {
      return this.#fail(
        new SocketError('BUFFER_FULL', `Over ${MOST_HELD} messages or 64 MiB came during a join`),
        true,
      );
    }
    // To leave and join again is the only way to get all of its own messages, and none of another topic's.
    if (this.#held.some(({ disputed }) => disputed)) return this.#leave(true);
    this.#owner.routes.open(this.#route);
    if (this.#phase !== 'joining' || !this.#socket.open) return;
    this.#phase = 'joined';
    if (this.topic.closed) this.#leave(true);
    else this.topic.joined(this.#socket, this.#key);
  }

  /** If the server has ended the topic meanwhile, that says more than the join's own error. */
  #refused(error: unknown): void {
    const ended = this.#held.some(({ message, disputed }) => !disputed && this.topic.isEnd(message));
    if (ended) this.#joined();
    else this.#fail(error, this.#listened);
  }

  /** The topic closes first, or it would be joined again as soon as this is over. */
  #fail(error: unknown, serverMayKnow: boolean): void {
    this.topic.close(error);
    this.#leave(serverMayKnow);
    this.topic.error(error);
  }

  #leave(serverMayKnow: boolean): void {
    const { leave } = this.#owner.options;
    const key = this.#key;
    if (!leave || !serverMayKnow || key === undefined || this.topic.ended || !this.#socket.open) return this.#finish();
    const finish = (): void => this.#finish();
    this.#phase = 'leaving';
    this.#owner.routes.close(this.#route);
    this.#run('leave', () => leave(this.topic.name, Object.assign(this.#tools(), { key })), {
      resolve: finish,
      reject: finish,
    });
  }

  #finish(): void {
    if (this.#phase === 'over') return;
    this.#phase = 'over';
    this.#timer.stop();
    this.#owner.routes.remove(this.#route);
    this.#owner.over(this);
    this.#release();
  }

  /** The signal is made only if it is asked for, as it costs more than all the rest. */
  #tools(): Pick<JoinContext<Out, In>, 'send' | 'signal'> {
    const controller = this.#controller;
    return {
      send: (message) => {
        if (controller !== this.#controller) return rejected(controller.signal.reason);
        const sending = this.#owner.follower.link.send(message, this.#socket.pinned);
        return sending === RESOLVED ? sending : markHandled(sending);
      },
      get signal() {
        return controller.signal;
      },
    };
  }

  /** Runs the user's join or leave within the time limit. Its outcome counts only while its socket is open. */
  #run(what: 'join' | 'leave', step: () => unknown, then: Deferred<void>): void {
    const { timeoutMs } = this.#owner.options;
    const phase = this.#phase;
    const controller = this.#controller;
    const settle = (proceed: () => void): void => {
      if (this.#phase !== phase || this.#controller !== controller) return;
      this.#timer.stop();
      if (this.#socket.open) proceed();
      else this.drop(this.#socket.cause);
    };
    let result;
    try {
      result = step();
    } catch (error) {
      result = rejected(error);
    }
    if (result === RESOLVED || !isPromise(result)) return settle(then.resolve);
    result.then(
      () => settle(then.resolve),
      (error: unknown) => settle(() => then.reject(error)),
    );
    if (this.#phase !== phase) return;
    const giveUp = (this.#giveUp = (cause: unknown): void =>
      settle(() => {
        this.#controller = new AbortController();
        abort(controller, cause);
        then.reject(cause);
      }));
    this.#timer.start(timeoutMs, () =>
      giveUp(new SocketError('TIMEOUT', `A topic's ${what} did not finish within ${timeoutMs} ms`)),
    );
  }
}
