import { Observable, type Subscriber, Subscription } from 'rxjs';
import type { MessageLink } from '../connector/index.js';
import { Broadcast } from '../support/Broadcast.js';
import { check, checkCallbacks, checkNumber } from '../support/checks.js';
import { DONE, noop, rejected } from '../support/promises.js';
import { type ChannelSource, toChannel } from './createChannel.js';
import { type SocketScope, watchSockets } from './watchSockets.js';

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

/**
 * Splits a channel into topics, routed by map lookup. Each socket's server is told exactly the topics that are wanted
 * now. Over a connector, a topic rides out reconnects, and errors when the socket is lost for good.
 */
export function multiplex<Out = unknown, In = unknown, Key = string>(
  source: ChannelSource<Out, In>,
  options: MultiplexOptions<Out, In, Key>,
): (key: Key) => Observable<In> {
  const channel = toChannel(source);
  check(typeof options?.key === 'function', 'key', 'a function');
  checkCallbacks(options, 'subscribe', 'unsubscribe');
  check(checkNumber('replay', options.replay ?? 0, 0, true) < Infinity, 'replay', 'finite');
  const topics = new Topics(channel, { ...options });
  return (key) => new Observable((subscriber) => topics.join(key, subscriber));
}

class Topic<In> extends Broadcast<In> {
  recent: In[] | undefined;
  /** The socket whose server has been told of this topic. */
  announcedOn: SocketScope | undefined;
}

class Topics<Out, In, Key> {
  readonly #channel: MessageLink<Out, In>;
  readonly #options: MultiplexOptions<Out, In, Key>;
  readonly #topics = new Map<Key, Topic<In>>();
  #listening: Subscription | undefined;
  #watching: Subscription | undefined;
  #socket: SocketScope | undefined;
  #unsettledSends = 0;

  constructor(channel: MessageLink<Out, In>, options: MultiplexOptions<Out, In, Key>) {
    this.#channel = channel;
    this.#options = options;
  }

  join(key: Key, subscriber: Subscriber<In>): void {
    const topic = this.#topics.get(key) ?? new Topic();
    this.#topics.set(key, topic);
    const remove = topic.add(subscriber);
    subscriber.add(() => {
      remove();
      if (!topic.size) this.#leave(key, topic);
    });
    for (const value of topic.recent?.slice() ?? []) subscriber.next(value);
    if (subscriber.closed) return;
    this.#listen();
    this.#watch();
    this.#announce(key, topic);
  }

  #leave(key: Key, topic: Topic<In>): void {
    if (this.#topics.get(key) !== topic) return;
    this.#topics.delete(key);
    if (topic.announcedOn) this.#send(topic.announcedOn, this.#options.unsubscribe, key, noop);
    this.#restIfUnused();
  }

  #announce(key: Key, topic: Topic<In>): void {
    const socket = this.#socket;
    if (!socket || topic.announcedOn === socket || !topic.size) return;
    topic.announcedOn = socket;
    this.#send(socket, this.#options.subscribe, key, (error) => {
      topic.announcedOn = undefined;
      this.#leave(key, topic);
      topic.error(error);
    });
  }

  #send(
    socket: SocketScope,
    build: ((key: Key) => Out) | undefined,
    key: Key,
    onError: (error: unknown) => void,
  ): void {
    if (!build || socket !== this.#socket) return;
    let sending;
    try {
      sending = this.#channel.send(build(key), socket);
    } catch (error) {
      sending = rejected(error);
    }
    if (sending === DONE) return;
    this.#unsettledSends++;
    void sending
      .catch((error: unknown) => socket === this.#socket && onError(error))
      .then(() => {
        this.#unsettledSends--;
        this.#restIfUnused();
      });
  }

  #listen(): void {
    if (this.#listening) return;
    (this.#listening = new Subscription()).add(
      this.#channel.message$.subscribe({
        next: (message) => this.#route(message),
        error: (error: unknown) => this.#endAll((topic) => topic.error(error)),
        complete: () => this.#endAll((topic) => topic.complete()),
      }),
    );
  }

  #watch(): void {
    if (this.#watching || !this.#topics.size) return;
    (this.#watching = new Subscription()).add(
      watchSockets(this.#channel.state$, (_state, socket) => {
        this.#socket = socket;
        for (const [key, topic] of this.#topics) this.#announce(key, topic);
      }),
    );
  }

  #route(message: In): void {
    const { key: keyOf, replay } = this.#options;
    let key;
    try {
      key = keyOf(message);
    } catch {
      // Other traffic on the socket, such as `null`, need not have the shape that `key` expects.
      return;
    }
    const topic = key === undefined ? undefined : this.#topics.get(key);
    if (topic && replay && (topic.recent ??= []).push(message) > replay) topic.recent.shift();
    topic?.next(message);
  }

  /** Starts afresh first, for the topics that retry. */
  #endAll(end: (topic: Topic<In>) => void): void {
    const topics = [...this.#topics.values()];
    this.#topics.clear();
    this.#socket = undefined;
    this.#restIfUnused();
    topics.forEach(end);
  }

  /** The states are watched for as long as a message waits, so that it cannot go out on a later socket. */
  #restIfUnused(): void {
    if (this.#topics.size) return;
    const [listening, watching] = [this.#listening, this.#unsettledSends ? undefined : this.#watching];
    this.#listening = undefined;
    if (watching) this.#watching = this.#socket = undefined;
    watching?.unsubscribe();
    listening?.unsubscribe();
  }
}
