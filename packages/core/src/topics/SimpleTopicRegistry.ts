import type { Link, SendHandle, Socket } from '../connector/index.js';
import { markHandled, rejected, RESOLVED } from '../support/promises.js';
import type { Topic } from './Topic.js';
import { TopicRegistry } from './TopicRegistry.js';
import type { MultiplexOptions } from './types.js';

/** Topics that are routed by their names, and that the server is told of with one message each. */
export class SimpleTopicRegistry<Out, In, Key> extends TopicRegistry<Out, In, Key> {
  protected readonly options: MultiplexOptions<Out, In, Key>;

  constructor(link: Link<Out, In>, options: MultiplexOptions<Out, In, Key>) {
    super(link, options);
    this.options = { ...options };
  }

  protected idOf(key: Key): Key {
    return key;
  }

  protected join(topic: Topic<Key, In>, socket: Socket): void {
    topic.joined(socket, topic.name);
    const sending = this.announce(topic, socket);
    if (sending === RESOLVED) return;
    sending.catch((error: unknown) => {
      // A send that fails with its socket is no error: the next socket is told afresh.
      if (!socket.open) return;
      topic.joinedOn = undefined;
      topic.fail(error);
    });
  }

  protected leave(topic: Topic<Key, In>): void {
    if (!topic.ended) void this.send(this.options.unsubscribe, topic, topic.joinedOn?.pinned);
  }

  protected route(key: unknown, message: In): void {
    this.topics.get(key)?.receive(message);
  }

  protected announce(topic: Topic<Key, In>, socket: Socket): Promise<void> {
    return this.send(this.options.subscribe, topic, socket.pinned);
  }

  protected send(build: ((key: Key) => Out) | undefined, { name }: Topic<Key, In>, ticket?: SendHandle): Promise<void> {
    if (!build || !ticket?.socket?.open) return RESOLVED;
    try {
      const sending = this.follower.link.send(build(name), ticket);
      return sending === RESOLVED ? sending : markHandled(sending);
    } catch (error) {
      return rejected(error);
    }
  }
}
