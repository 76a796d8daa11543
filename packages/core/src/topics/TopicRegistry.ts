import type { Subscriber } from 'rxjs';
import { SocketObserver, type SocketObserverHandler } from '../channel/index.js';
import { type Link, type ResetEpoch, type Socket, SocketError } from '../connector/index.js';
import type { Deferred } from '../support/promises.js';
import { type CommonTopicOptions, Topic } from './Topic.js';

/**
 * The topics of one `multiplex()` call. It creates a topic for its first subscriber, joins every topic on each new
 * socket, and finds the key of each incoming message. A subclass decides how to tell the server and how to route a key.
 */
export abstract class TopicRegistry<Out, In, Name> implements SocketObserverHandler<In> {
  protected readonly observer: SocketObserver<Out, In>;
  /** The topics that have subscribers, by `idOf(name)`. */
  protected readonly topics = new Map<unknown, Topic<Name, In>>();
  readonly #options: CommonTopicOptions<In>;
  /** The epoch in which the topics' stored values arrived. */
  #epoch: ResetEpoch | undefined;

  constructor(link: Link<Out, In>, { key, end, replay }: CommonTopicOptions<In>) {
    this.observer = new SocketObserver(link, this);
    this.#options = { key, end, replay };
  }

  subscribe(name: Name, subscriber: Subscriber<In>): void {
    const existing = this.topics.get(this.idOf(name));
    const topic = existing ?? new Topic(name, this.#options, this.#onTopicClosed);
    this.topics.set(this.idOf(name), topic);
    const unsubscribe = topic.subscribe(subscriber);
    subscriber.add(() => {
      unsubscribe();
      if (!topic.size) topic.close();
    });
    this.#clearValuesIfReset();
    for (const value of topic.replayValues?.slice() ?? []) subscriber.next(value);
    if (existing || subscriber.closed) return;
    const releaseSocket = this.observer.retain();
    this.observer.connectIfNeeded();
    // Connecting runs the user's subscribers, which may have closed the topic.
    if (topic.closed) return releaseSocket();
    topic.releaseSocket = releaseSocket;
    this.joinIfConnected(topic);
  }

  waitUntilJoined(name: Name, waiter: Deferred<unknown>): void {
    const topic = this.topics.get(this.idOf(name));
    if (!topic) throw new SocketError('DISPOSED', 'The topic has no subscriber');
    topic.waitUntilJoined(waiter);
  }

  onOpen(): void {
    for (const topic of this.topics.values()) this.joinIfConnected(topic);
  }

  onStateChange(): void {
    this.#clearValuesIfReset();
  }

  onMessage(message: In): void {
    const keyOf = this.#options.key;
    let key;
    try {
      key = keyOf(message);
    } catch {
      // Other messages on the socket, such as `null`, may not have the shape that `key` expects.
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

  protected joinIfConnected(topic: Topic<Name, In> | undefined): void {
    const { socket } = this.observer;
    // A topic with no `releaseSocket` is still being set up by `subscribe`, which will join it.
    if (topic?.releaseSocket && socket?.open && topic.joinedOn !== socket) this.join(topic, socket);
  }

  /** Names with the same id are the same topic. */
  protected abstract idOf(name: Name): unknown;
  /** Tells the server that we want the topic. */
  protected abstract join(topic: Topic<Name, In>, socket: Socket): void;
  /** Tells the server that we no longer want the topic. */
  protected abstract leave(topic: Topic<Name, In>): void;
  /** Gives a message to the topic with this key, if there is one. */
  protected abstract route(key: unknown, message: In): void;

  readonly #onTopicClosed = (topic: Topic<Name, In>): void => {
    this.topics.delete(this.idOf(topic.name));
    this.leave(topic);
    topic.releaseSocket?.();
  };

  /** One user's values must not be replayed to the next user. */
  #clearValuesIfReset(): void {
    if (this.#epoch?.resetError) {
      for (const topic of this.topics.values()) {
        topic.replayValues = undefined;
        topic.lastValue = undefined;
      }
    }
    this.#epoch = this.observer.link.linkState.epoch;
  }

  #closeAll(error?: unknown): Topic<Name, In>[] {
    const topics = [...this.topics.values()];
    for (const topic of topics) topic.close(error);
    return topics;
  }
}
