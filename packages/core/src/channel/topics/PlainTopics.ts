import type { Link, Socket } from '../../connector/index.js';
import { DONE, quiet, rejected } from '../../support/promises.js';
import type { Topic } from './Topic.js';
import { Topics } from './Topics.js';
import type { MultiplexOptions } from './types.js';

/** Topics that are routed by their names, and that the server is told of with one message each. */
export class PlainTopics<Out, In, Key> extends Topics<Out, In, Key> {
  readonly #options: MultiplexOptions<Out, In, Key>;

  constructor(link: Link<Out, In>, options: MultiplexOptions<Out, In, Key>) {
    super(link, options);
    this.#options = { ...options };
  }

  protected idOf(key: Key): Key {
    return key;
  }

  protected join(topic: Topic<Key, In>, socket: Socket): void {
    topic.joined(socket, topic.name);
    const sending = this.#send(this.#options.subscribe, topic);
    if (sending === DONE) return;
    sending.catch((error: unknown) => {
      // A send that fails with its socket is no error: the next socket is told afresh.
      if (!socket.open) return;
      topic.joinedOn = undefined;
      topic.fail(error);
    });
  }

  protected leave(topic: Topic<Key, In>): void {
    if (!topic.ended) void this.#send(this.#options.unsubscribe, topic);
  }

  protected route(key: unknown, message: In): void {
    this.topics.get(key)?.receive(message);
  }

  #send(build: ((key: Key) => Out) | undefined, { name, joinedOn }: Topic<Key, In>): Promise<void> {
    if (!build || !joinedOn?.open) return DONE;
    try {
      const sending = this.follower.link.send(build(name), joinedOn.only);
      return sending === DONE ? sending : quiet(sending);
    } catch (error) {
      return rejected(error);
    }
  }
}
