import { disposedError, type Link, type Socket } from '../connector/index.js';
import { normalizeId } from '../requests/index.js';
import { check, checkCallbacks, checkNumber } from '../support/checks.js';
import { type MembershipOwner, ServerSubscription } from './ServerSubscription.js';
import type { Topic } from './Topic.js';
import { TopicRegistry } from './TopicRegistry.js';
import { TopicRouter } from './TopicRouter.js';
import type { JoinOptions } from './types.js';

/** Topics that the user's own `join` and `leave` tell the server of. Each has one membership at a time. */
export class JoinTopicRegistry<Out, In, Params>
  extends TopicRegistry<Out, In, Params>
  implements MembershipOwner<Out, In, Params>
{
  readonly options: MembershipOwner<Out, In, Params>['options'];
  readonly routes = new TopicRouter<In>();
  /** By topic id. One that is still joining or leaving outlasts its topic, and the next of that name waits for it. */
  readonly #memberships = new Map<unknown, ServerSubscription<Out, In, Params>>();

  constructor(link: Link<Out, In>, options: JoinOptions<Out, In, Params>) {
    super(link, options);
    check(typeof options.join === 'function', 'join', 'a function');
    checkCallbacks(options, 'leave');
    check(!(options.subscribe ?? options.unsubscribe), 'subscribe and unsubscribe', 'left out when join is given');
    this.options = { ...options, timeoutMs: checkNumber('timeoutMs', options.timeoutMs ?? 60_000, 1) };
  }

  /** A disposed connection lets go of a socket that lives on. Its topics complete next, and leave on that socket. */
  onClose(socket: Socket, cause: Error): void {
    if (!socket.open) for (const membership of [...this.#memberships.values()]) membership.drop(cause);
  }

  override onComplete(): void {
    super.onComplete();
    for (const membership of [...this.#memberships.values()]) membership.stopJoining(disposedError('connection'));
  }

  over({ topic }: ServerSubscription<Out, In, Params>): void {
    const id = this.idOf(topic.name);
    this.#memberships.delete(id);
    this.proceed(this.topics.get(id));
  }

  protected idOf(params: Params): unknown {
    return normalizeId(params);
  }

  protected join(topic: Topic<Params, In>, socket: Socket): void {
    const id = this.idOf(topic.name);
    if (this.#memberships.has(id)) return;
    const membership = new ServerSubscription(topic, socket, this);
    this.#memberships.set(id, membership);
    membership.join();
  }

  protected leave(topic: Topic<Params, In>): void {
    this.#memberships.get(this.idOf(topic.name))?.leaveIfJoined();
  }

  protected route(key: unknown, message: In): void {
    if (key !== null && key !== false) this.routes.route(normalizeId(key), message);
  }
}
