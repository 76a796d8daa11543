import type { PendingSend, WebSocketMessage } from '../../connector/index.js';
import { Timer } from '../../support/Timer.js';
import type { ZoneLike } from '../../support/Zone.js';
import { MessageType, type ReplayValue, type TopicInfo, TopicStep } from '../protocol.js';
import type { Follower } from './Follower.js';

/** How long a tab may take to say what it keeps of a topic, before the next is asked. */
const RECALL_MS = 1000;

/** One subscription at the server. */
interface Topic {
  readonly subscribe: WebSocketMessage;
  readonly readers: Set<Reader>;
  /** The serial of the last frame before it was subscribed. */
  readonly since: number;
  readonly sending: PendingSend;
}

/** One tab's interest in a topic. */
interface Reader extends Omit<TopicInfo, 'step'> {
  readonly guest: Follower;
  farewell?: WebSocketMessage;
  of?: Topic;
  /** While it awaits its replay: the reader that has been asked, and then those that have not. */
  recall?: { readonly id: number; readonly asked: readonly Reader[]; readonly timer: Timer };
}

/** Subscribes a topic for its first tab, and unsubscribes it after its last. Equal subscribe messages are one topic. */
export class SharedTopics {
  readonly #send: (frame: WebSocketMessage) => PendingSend;
  readonly #serial: () => number;
  readonly #zone: ZoneLike | undefined;
  readonly #topics = new Map<string, Topic>();
  readonly #readers = new Map<Follower, Map<number, Reader>>();
  readonly #recalls = new Map<number, Reader>();
  #recallIds = 0;

  /** `serial` gives that of the socket's last frame. */
  constructor(send: (frame: WebSocketMessage) => PendingSend, serial: () => number, zone: ZoneLike | undefined) {
    this.#send = send;
    this.#serial = serial;
    this.#zone = zone;
  }

  hear(guest: Follower, frame: WebSocketMessage, { step, ...what }: TopicInfo): PendingSend {
    const readers = this.#readers.get(guest) ?? new Map<number, Reader>();
    const reader = readers.get(what.topic) ?? { ...what, guest };
    this.#readers.set(guest, readers.set(what.topic, reader));
    if (step === TopicStep.Subscribe) return this.#join(reader, frame);
    if (step === TopicStep.LastWill) reader.farewell = frame;
    else {
      readers.delete(what.topic);
      if (step === TopicStep.EndedByServer && reader.of) this.#ended(reader.of, what.since);
      this.#leave(reader, step === TopicStep.Unsubscribe ? frame : undefined);
    }
    return undefined;
  }

  recalled(id: number, values: readonly ReplayValue[] | undefined): void {
    const reader = this.#recalls.get(id);
    if (reader && values) this.#settle(reader, values);
    else if (reader) this.#recall(reader, reader.recall?.asked.slice(1) ?? []);
  }

  forget(guest: Follower): void {
    for (const reader of this.#readers.get(guest)?.values() ?? []) this.#leave(reader, reader.farewell);
    this.#readers.delete(guest);
  }

  close(): void {
    for (const reader of this.#recalls.values()) this.#endRecall(reader);
  }

  #join(reader: Reader, subscribe: WebSocketMessage): PendingSend {
    const topic = this.#topics.get(keyOf(subscribe)) ?? this.#subscribe(subscribe);
    const keepers = [...topic.readers].filter(({ replay, recall }) => replay && !recall);
    topic.readers.add(reader);
    reader.of = topic;
    // A tab that was listening before the topic was subscribed has missed nothing.
    if (reader.replay && reader.since <= topic.since) this.#settle(reader);
    else if (reader.replay)
      this.#recall(
        reader,
        keepers.sort((one, other) => other.replay - one.replay),
      );
    return topic.sending;
  }

  #subscribe(subscribe: WebSocketMessage): Topic {
    const topic: Topic = { subscribe, readers: new Set(), since: this.#serial(), sending: this.#send(subscribe) };
    this.#topics.set(keyOf(subscribe), topic);
    topic.sending?.catch(() => this.#unlist(topic));
    return topic;
  }

  /** Says whether the server had it. */
  #unlist(topic: Topic): boolean {
    const key = keyOf(topic.subscribe);
    return this.#topics.get(key) === topic && this.#topics.delete(key);
  }

  /** A tab that began to listen after the server's end has not seen it, and needs a new subscription. */
  #ended(topic: Topic, endedAt: number): void {
    if (!this.#unlist(topic)) return;
    for (const reader of topic.readers) {
      if (reader.since < endedAt) continue;
      topic.readers.delete(reader);
      void this.#join(reader, topic.subscribe);
    }
  }

  #leave(reader: Reader, unsubscribe: WebSocketMessage | undefined): void {
    const topic = reader.of;
    this.#endRecall(reader);
    if (!topic) return;
    topic.readers.delete(reader);
    const rest = [...topic.readers];
    // If only tabs that await a replay are left, nobody has the values, and the server must start afresh.
    if (rest.every(({ recall }) => recall) && this.#unlist(topic)) {
      if (unsubscribe !== undefined) void this.#send(unsubscribe);
      for (const other of rest) void this.#join(other, topic.subscribe);
    } else for (const { recall } of rest) if (recall?.asked[0] === reader) this.recalled(recall.id, undefined);
  }

  #recall(reader: Reader, keepers: readonly Reader[]): void {
    const asked = keepers.filter((keeper) => reader.of?.readers.has(keeper));
    const [keeper] = asked;
    if (!keeper) return this.#settle(reader);
    this.#endRecall(reader);
    const id = ++this.#recallIds;
    reader.recall = { id, asked, timer: new Timer(this.#zone) };
    reader.recall.timer.start(RECALL_MS, () => this.recalled(id, undefined));
    this.#recalls.set(id, reader);
    keeper.guest.post({ type: MessageType.ReplayRequest, topic: keeper.topic, recall: id });
    reader.guest.post({ type: MessageType.ReplayMark, topic: reader.topic });
  }

  #settle(reader: Reader, values?: readonly ReplayValue[]): void {
    this.#endRecall(reader);
    reader.guest.post({ type: MessageType.Replay, topic: reader.topic, values });
  }

  #endRecall(reader: Reader): void {
    if (!reader.recall) return;
    reader.recall.timer.stop();
    this.#recalls.delete(reader.recall.id);
    reader.recall = undefined;
  }
}

function keyOf(frame: WebSocketMessage): string {
  return typeof frame === 'string' ? `text ${frame}` : frame.join();
}
