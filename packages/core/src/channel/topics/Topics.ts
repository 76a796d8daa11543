import type { Subscriber } from 'rxjs';
import type { Era, Link, Socket } from '../../connector/index.js';
import { Broadcast } from '../../support/Broadcast.js';
import type { Release } from '../../support/Holds.js';
import { DONE, noop, rejected } from '../../support/promises.js';
import { SocketFollower, type SocketUser } from '../SocketFollower.js';

/** The options of {@link multiplex}. */
export interface MultiplexOptions<Out, In, Key> {
  /** Says which topic a message belongs to. A message for which it throws, or gives `undefined`, belongs to none. */
  key: (message: In) => Key | undefined;
  /** Builds the message for a topic's first subscriber, afresh for each socket. If it fails, the topic errors. */
  subscribe?: (key: Key) => Out;
  /** Builds the message for when a topic's last subscriber leaves. */
  unsubscribe?: (key: Key) => Out;
  /** How many of a live topic's last values a late subscriber is given. Default 0. */
  replay?: number;
}

class Topic<In> extends Broadcast<In> {
  recent: In[] | undefined;
  release: Release | undefined;
  /** The socket whose server has been told of this topic. */
  announcedOn: Socket | undefined;
}

/** The topics that have subscribers. It routes messages to them, and tells each socket's server which they are. */
export class Topics<Out, In, Key> implements SocketUser<In> {
  readonly #follower: SocketFollower<Out, In>;
  readonly #options: MultiplexOptions<Out, In, Key>;
  readonly #topics = new Map<Key, Topic<In>>();
  /** When the values that are kept for replay came. */
  #era: Era | undefined;

  constructor(link: Link<Out, In>, options: MultiplexOptions<Out, In, Key>) {
    this.#follower = new SocketFollower(link, this);
    this.#options = options;
  }

  join(key: Key, subscriber: Subscriber<In>): void {
    const live = this.#topics.get(key);
    const topic = live ?? new Topic();
    this.#topics.set(key, topic);
    const remove = topic.add(subscriber);
    subscriber.add(() => {
      remove();
      if (!topic.size) this.#leave(key, topic);
    });
    this.changed();
    for (const value of topic.recent?.slice() ?? []) subscriber.next(value);
    if (live || subscriber.closed) return;
    topic.release = this.#follower.hold();
    // Holding may dial, and whoever hears of that may end the topic.
    if (this.#topics.get(key) === topic) this.#announce(key, topic);
    else topic.release();
  }

  opened(): void {
    for (const [key, topic] of this.#topics) if (topic.release) this.#announce(key, topic);
  }

  changed(): void {
    if (this.#era?.endedBy) for (const topic of this.#topics.values()) topic.recent = undefined;
    this.#era = this.#follower.link.now.era;
  }

  received(message: In): void {
    const { key: keyOf, replay } = this.#options;
    let key;
    try {
      key = keyOf(message);
    } catch {
      // Other traffic on the socket, such as `null`, need not have the shape that `key` expects.
      return;
    }
    const topic = key === undefined ? undefined : this.#topics.get(key);
    if (!topic) return;
    if (replay) {
      topic.recent ??= [];
      topic.recent.push(message);
      if (topic.recent.length > replay) topic.recent.shift();
    }
    topic.next(message);
  }

  failed(error: unknown): void {
    for (const topic of this.#leaveAll()) topic.error(error);
  }

  completed(): void {
    for (const topic of this.#leaveAll()) topic.complete();
  }

  #announce(key: Key, topic: Topic<In>): void {
    const { socket } = this.#follower;
    if (!socket || topic.announcedOn === socket) return;
    topic.announcedOn = socket;
    this.#send(socket, this.#options.subscribe, key, (error) => {
      topic.announcedOn = undefined;
      this.#leave(key, topic);
      topic.error(error);
    });
  }

  #leave(key: Key, topic: Topic<In>): void {
    if (this.#topics.get(key) !== topic) return;
    this.#topics.delete(key);
    if (topic.announcedOn) this.#send(topic.announcedOn, this.#options.unsubscribe, key, noop);
    topic.release?.();
  }

  /** Comes before the subscribers hear of an end, so that one that retries starts afresh. */
  #leaveAll(): Topic<In>[] {
    const topics = [...this.#topics];
    for (const [key, topic] of topics) this.#leave(key, topic);
    return topics.map(([, topic]) => topic);
  }

  /** A send that fails with its socket is no error: the next socket is told afresh. */
  #send(socket: Socket, build: ((key: Key) => Out) | undefined, key: Key, onError: (error: unknown) => void): void {
    if (!build || !socket.open) return;
    let sending;
    try {
      sending = this.#follower.link.send(build(key), socket.only);
    } catch (error) {
      sending = rejected(error);
    }
    if (sending === DONE) return;
    sending.catch((error: unknown) => {
      if (socket.open) onError(error);
    });
  }
}
