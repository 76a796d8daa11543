import type { Subscriber } from 'rxjs';
import { type SocketHandler, SocketObserver } from '../channel/index.js';
import { type Link, type ResetEpoch, type Socket, SocketError } from '../connector/index.js';
import type { Deferred } from '../support/promises.js';
import { Topic, type TopicOwner } from './Topic.js';

/** The options that mean the same with `subscribe` and with `join`. */
interface CommonOptions<In> {
  key: (message: In) => unknown;
  end?: (message: In) => unknown;
  replay?: number;
}

/** The topics that have subscribers, on whichever socket is open. A subclass knows how the server is told of them. */
export abstract class TopicRegistry<Out, In, Name> implements SocketHandler<In>, TopicOwner<Name, In> {
  readonly replay: number;
  readonly end: CommonOptions<In>['end'];
  readonly follower: SocketObserver<Out, In>;
  protected readonly topics = new Map<unknown, Topic<Name, In>>();
  readonly #keyOf: CommonOptions<In>['key'];
  /** When the values that the topics keep came. */
  #era: ResetEpoch | undefined;

  constructor(link: Link<Out, In>, { key, end, replay = 0 }: CommonOptions<In>) {
    this.follower = new SocketObserver(link, this);
    this.#keyOf = key;
    this.end = end;
    this.replay = replay;
  }

  subscribe(name: Name, subscriber: Subscriber<In>): void {
    const live = this.topics.get(this.idOf(name));
    const topic = live ?? new Topic(name, this);
    this.topics.set(this.idOf(name), topic);
    const remove = topic.subscribe(subscriber);
    subscriber.add(() => {
      remove();
      if (!topic.size) topic.close();
    });
    this.onStateChange();
    for (const value of topic.recent?.slice() ?? []) subscriber.next(value);
    if (live || subscriber.closed) return;
    topic.release = this.follower.hold();
    // Holding may dial, and whoever hears of that may end the topic.
    if (topic.closed) topic.release();
    else this.proceed(topic);
  }

  awaitJoin(name: Name, waiter: Deferred<unknown>): void {
    const topic = this.topics.get(this.idOf(name));
    if (!topic) throw new SocketError('DISPOSED', 'The topic has no subscriber');
    topic.awaitJoin(waiter);
  }

  closed(topic: Topic<Name, In>): void {
    this.topics.delete(this.idOf(topic.name));
    this.leave(topic);
    topic.release?.();
  }

  onOpen(): void {
    for (const topic of this.topics.values()) this.proceed(topic);
  }

  onStateChange(): void {
    if (this.#era?.resetError) for (const topic of this.topics.values()) topic.recent = topic.lastValue = undefined;
    this.#era = this.follower.link.linkState.era;
  }

  onMessage(message: In): void {
    const keyOf = this.#keyOf;
    let key;
    try {
      key = keyOf(message);
    } catch {
      // Other traffic on the socket, such as `null`, need not have the shape that `key` expects.
      return;
    }
    if (key !== undefined) this.route(key, message);
  }

  onError(error: unknown): void {
    for (const topic of this.#closeAll(error)) topic.error(error);
  }

  onComplete(): void {
    for (const topic of this.#closeAll()) topic.complete();
  }

  /** Joins a topic, if there is a socket to join it on. */
  protected proceed(topic: Topic<Name, In> | undefined): void {
    const { socket } = this.follower;
    if (topic?.release && socket?.open && topic.joinedOn !== socket) this.join(topic, socket);
  }

  /** Names with one id are one topic. */
  protected abstract idOf(name: Name): unknown;
  protected abstract join(topic: Topic<Name, In>, socket: Socket): void;
  protected abstract leave(topic: Topic<Name, In>): void;
  protected abstract route(key: unknown, message: In): void;

  #closeAll(error?: unknown): Topic<Name, In>[] {
    const topics = [...this.topics.values()];
    for (const topic of topics) topic.close(error);
    return topics;
  }
}
