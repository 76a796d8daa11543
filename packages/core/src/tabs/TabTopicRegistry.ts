import type { Link, PendingSend, Socket } from '../connector/index.js';
import { uniqueId } from '../requests/index.js';
import { type MultiplexOptions, SimpleTopicRegistry, type Topic } from '../topics/index.js';
import { MessageType, type ReplayMessage, type ReplayValue, type TopicInfo, TopicStep } from './protocol.js';
import type { TabSocket } from './TabSocket.js';
import { TopicTicket } from './TopicTicket.js';

/** A topic that would hold more while it awaits its replay goes without. */
const MOST_HELD = 65_536;

/** One topic's part in one socket. */
interface Interest<In> {
  readonly id: number;
  readonly tabSocket: TabSocket;
  /** The serials of the topic's `recent` values, from one socket to the next. */
  readonly serials: number[];
  /** What has come while it awaits its replay. */
  held: [serial: number, message: In][] | undefined;
  /** How many of those the replay covers. */
  covered: number;
}

/** Topics that the leader counts over all tabs. A tab that comes late gets its replay from one that was there. */
export class TabTopicRegistry<Out, In, Key> extends SimpleTopicRegistry<Out, In, Key> {
  readonly #replay: number;
  readonly #tabSocket: () => TabSocket | undefined;
  readonly #interests = new Map<Topic<Key, In>, Interest<In>>();

  constructor(link: Link<Out, In>, options: MultiplexOptions<Out, In, Key>, tabSocket: () => TabSocket | undefined) {
    super(link, options);
    this.#replay = options.replay ?? 0;
    this.#tabSocket = tabSocket;
  }

  protected override sendSubscribe(topic: Topic<Key, In>, socket: Socket): PendingSend {
    const tabSocket = this.#tabSocket();
    if (!tabSocket || !this.options.subscribe) return super.sendSubscribe(topic, socket);
    const serials = this.#interests.get(topic)?.serials ?? [];
    const interest: Interest<In> = {
      id: uniqueId(),
      tabSocket,
      serials,
      held: this.#replay ? [] : undefined,
      covered: 0,
    };
    this.#interests.set(topic, interest);
    if (this.#replay) {
      const hear = (notice: ReplayMessage): void => this.#inOrder(() => this.#hear(topic, interest, notice));
      tabSocket.topics.set(interest.id, hear);
    }
    void this.#tell(TopicStep.LastWill, this.options.unsubscribe, topic, interest);
    return this.#tell(TopicStep.Subscribe, this.options.subscribe, topic, interest);
  }

  protected override leave(topic: Topic<Key, In>): void {
    const { subscribe, unsubscribe } = this.options;
    const interest = this.#interests.get(topic);
    if (!interest) return super.leave(topic);
    this.#interests.delete(topic);
    interest.tabSocket.topics.delete(interest.id);
    // Where the server is told nothing, the first message goes again, so that the codec keeps the two in order.
    if (topic.endedByServer) void this.#tell(TopicStep.EndedByServer, subscribe, topic, interest);
    else
      void this.#tell(unsubscribe ? TopicStep.Unsubscribe : TopicStep.Leave, unsubscribe ?? subscribe, topic, interest);
  }

  protected override route(key: unknown, message: In): void {
    const topic = this.topics.get(key);
    const interest = topic && this.#replay ? this.#interests.get(topic) : undefined;
    if (!topic || !interest) return topic?.receive(message);
    const serial = interest.tabSocket.heard;
    if (!interest.held) this.#deliver(topic, interest, serial, message);
    else if (interest.held.push([serial, message]) >= MOST_HELD) this.#release(topic, interest, undefined);
  }

  #tell(
    step: TopicStep,
    build: ((key: Key) => Out) | undefined,
    topic: Topic<Key, In>,
    { id, tabSocket }: Interest<In>,
  ): PendingSend {
    const { joinedOn } = topic;
    const what: TopicInfo = { step, topic: id, replay: this.#replay, since: tabSocket.heard };
    return this.send(build, topic, joinedOn && new TopicTicket(joinedOn, what));
  }

  /** A notice has its place among the frames, which may still be with the codec. */
  #inOrder(task: () => void): void {
    const { link } = this.observer;
    if (link.afterDecoding) link.afterDecoding(task);
    else task();
  }

  #hear(topic: Topic<Key, In>, interest: Interest<In>, notice: ReplayMessage): void {
    if (this.#interests.get(topic) !== interest || !topic.joinedOn?.open) return;
    if (notice.type === MessageType.ReplayMark) interest.covered = interest.held?.length ?? 0;
    else if (notice.type === MessageType.Replay) this.#release(topic, interest, notice.values);
    else
      interest.tabSocket.tell({
        type: MessageType.ReplayReply,
        recall: notice.recall,
        values: recall(topic, interest),
      });
  }

  #release(topic: Topic<Key, In>, interest: Interest<In>, replay: readonly ReplayValue[] | undefined): void {
    const { held, serials, covered } = interest;
    if (!held) return;
    interest.held = undefined;
    // A tab that comes back has had some of them before.
    const had = topic.replayValues?.length ? (serials.at(-1) ?? 0) : 0;
    const missed = replay?.slice(-this.#replay).filter(([serial]) => serial > had) ?? [];
    for (const [serial, message] of [...missed, ...held.slice(replay ? covered : 0)]) {
      // The other tab's topic is this one, and has its type.
      if (!topic.closed && !topic.joinedOn?.epoch.resetError) this.#deliver(topic, interest, serial, message as In);
    }
  }

  #deliver(topic: Topic<Key, In>, { serials }: Interest<In>, serial: number, message: In): void {
    if (serials.push(serial) > this.#replay) serials.shift();
    topic.receive(message);
  }
}

/** A copy of what a topic keeps, unless that cannot be posted to another tab. */
function recall<Key, In>(
  { replayValues: recent = [] }: Topic<Key, In>,
  { serials }: Interest<In>,
): ReplayValue[] | undefined {
  try {
    return structuredClone(recent.map((value, index) => [serials.at(index - recent.length) ?? 0, value]));
  } catch {
    return undefined;
  }
}
