import { disposedError, type Link, type Socket } from '../connector/index.js';
import { normalizeId } from '../requests/index.js';
import { check, checkCallbacks, checkNumber } from '../support/checks.js';
import { ServerSubscription, type SubscriptionContext } from './ServerSubscription.js';
import type { Topic } from './Topic.js';
import { TopicRegistry } from './TopicRegistry.js';
import { TopicRouter } from './TopicRouter.js';
import type { JoinOptions } from './types.js';

/** Topics with the `join` and `leave` options. Each topic has at most one {@link ServerSubscription} at a time. */
export class JoinTopicRegistry<Out, In, Params> extends TopicRegistry<Out, In, Params> {
  readonly #context: SubscriptionContext<Out, In, Params>;
  /**
   * By topic id. A subscription that is still joining or leaving stays here after its topic has closed. A new topic
   * with the same name waits for it to finish, so the server never sees two joins of one topic at once.
   */
  readonly #subscriptions = new Map<unknown, ServerSubscription<Out, In, Params>>();

  constructor(link: Link<Out, In>, options: JoinOptions<Out, In, Params>) {
    super(link, options);
    check(typeof options.join === 'function', 'join', 'a function');
    checkCallbacks(options, 'leave');
    check(!(options.subscribe ?? options.unsubscribe), 'subscribe and unsubscribe', 'left out when join is given');
    this.#context = {
      options: { ...options, timeoutMs: checkNumber('timeoutMs', options.timeoutMs ?? 60_000, 1) },
      observer: this.observer,
      router: new TopicRouter(),
      onFinished: (topic) => {
        const id = this.idOf(topic.name);
        this.#subscriptions.delete(id);
        this.joinIfConnected(this.topics.get(id));
      },
    };
  }

  onClose(socket: Socket, cause: Error): void {
    // If the socket is still open, our connection was disposed. The topics complete next, and still leave on that
    // socket.
    if (socket.open) return;
    for (const subscription of [...this.#subscriptions.values()]) subscription.abort(cause);
  }

  override onComplete(): void {
    super.onComplete();
    for (const subscription of [...this.#subscriptions.values()]) subscription.cancelJoin(disposedError('connection'));
  }

  protected idOf(params: Params): unknown {
    return normalizeId(params);
  }

  protected join(topic: Topic<Params, In>, socket: Socket): void {
    const id = this.idOf(topic.name);
    if (this.#subscriptions.has(id)) return;
    const subscription = new ServerSubscription(topic, socket, this.#context);
    this.#subscriptions.set(id, subscription);
    subscription.join();
  }

  protected leave(topic: Topic<Params, In>): void {
    this.#subscriptions.get(this.idOf(topic.name))?.leaveIfJoined();
  }

  protected route(key: unknown, message: In): void {
    if (key !== null && key !== false) this.#context.router.route(normalizeId(key), message);
  }
}
