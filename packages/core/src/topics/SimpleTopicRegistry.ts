import type { Link, PendingSend, SendHandle, Socket } from '../connector/index.js';
import { markHandled, rejected } from '../support/promises.js';
import type { Topic } from './Topic.js';
import { TopicRegistry } from './TopicRegistry.js';
import type { MultiplexOptions } from './types.js';

/**
 * Topics with the `subscribe` and `unsubscribe` options. Each is one message, and a topic's name is its routing key.
 */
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
    topic.markJoined(socket, topic.name);
    this.sendSubscribe(topic, socket)?.catch((error: unknown) => {
      // If the socket has ended, the topic is simply subscribed again on the next one.
      if (!socket.open) return;
      topic.joinedOn = undefined;
      topic.fail(error);
    });
  }

  protected leave(topic: Topic<Key, In>): void {
    if (!topic.endedByServer) void this.send(this.options.unsubscribe, topic, topic.joinedOn?.pinned);
  }

  protected route(key: unknown, message: In): void {
    this.topics.get(key)?.receive(message);
  }

  protected sendSubscribe(topic: Topic<Key, In>, socket: Socket): PendingSend {
    return this.send(this.options.subscribe, topic, socket.pinned);
  }

  /** Builds a topic's message and sends it, unless there is no `build` function or the handle's socket has ended. */
  protected send(build: ((key: Key) => Out) | undefined, { name }: Topic<Key, In>, handle?: SendHandle): PendingSend {
    if (!build || !handle?.socket?.open) return undefined;
    try {
      const pending = this.observer.link.write(build(name), handle);
      return pending && markHandled(pending);
    } catch (error) {
      return rejected(error);
    }
  }
}
