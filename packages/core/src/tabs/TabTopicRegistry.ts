import type { Link, PendingSend, Socket } from '../connector/index.js';
import { uniqueId } from '../requests/index.js';
import { type MultiplexOptions, SimpleTopicRegistry, type Topic } from '../topics/index.js';
import {
  MessageType,
  REPLAY_REQUEST_ID,
  type ReplayMessage,
  type ReplayValue,
  type TopicInfo,
  TopicStep,
} from './protocol.js';
import { type TabSocket, TopicSendHandle } from './TabSocket.js';

/** A subscription that has held back this many messages stops waiting for its replay. */
const MAX_HELD_MESSAGES = 65_536;

/** This tab's subscription to one topic on one socket. */
interface TabSubscription<In> {
  /** Identifies the subscription in messages to and from the leader. */
  readonly id: number;
  readonly socket: TabSocket;
  /** The serials of the topic's `replayValues`, oldest first. The topic's next subscription takes over this array. */
  readonly replaySerials: number[];
  /** The messages that have arrived while it waits for its replay. It is `undefined` if it is not waiting. */
  heldMessages: [serial: number, message: In][] | undefined;
  /** How many of those arrived before the latest `ReplayMark`. The replay covers them. */
  heldBeforeMark: number;
}

/**
 * The topics of one `multiplex()` call on a shared socket. It labels each subscribe and unsubscribe frame, so that the
 * leader's {@link SharedTopics} can count the tabs that want the topic. Every tab gets every topic's messages, and
 * picks out its own as usual.
 *
 * With `replay`, another tab may have subscribed first, and the server will not repeat what it sent then. So a new
 * subscription holds back its messages until the leader sends a `Replay`, which has that other tab's replay values.
 */
export class TabTopicRegistry<Out, In, Key> extends SimpleTopicRegistry<Out, In, Key> {
  readonly #replaySize: number;
  readonly #currentSocket: () => TabSocket | undefined;
  readonly #subscriptions = new Map<Topic<Key, In>, TabSubscription<In>>();
  /** The serial of the frame that is being routed. With an async codec, the socket may have had later frames. */
  #routedSerial = 0;
  readonly #onSerial = (serial: number): void => this.#afterEarlierFrames(() => (this.#routedSerial = serial));

  constructor(
    link: Link<Out, In>,
    options: MultiplexOptions<Out, In, Key>,
    currentSocket: () => TabSocket | undefined,
  ) {
    super(link, options);
    this.#replaySize = options.replay ?? 0;
    this.#currentSocket = currentSocket;
  }

  protected override sendSubscribe(topic: Topic<Key, In>, joinedOn: Socket): PendingSend {
    const { subscribe, unsubscribe } = this.options;
    const socket = this.#currentSocket();
    if (!socket || !subscribe) return super.sendSubscribe(topic, joinedOn);

    const subscription: TabSubscription<In> = {
      id: uniqueId(),
      socket,
      replaySerials: this.#subscriptions.get(topic)?.replaySerials ?? [],
      heldMessages: this.#replaySize ? [] : undefined,
      heldBeforeMark: 0,
    };
    this.#subscriptions.set(topic, subscription);
    if (this.#replaySize) {
      // An async codec may still be decoding frames that arrived before the listener was added, so their serials are
      // unknown. They are given the socket's latest serial, which is at least as high as their own.
      if (!socket.serialListeners.has(this.#onSerial)) this.#routedSerial = socket.lastSerial;
      socket.serialListeners.add(this.#onSerial);
      socket.replayListeners.set(subscription.id, (message) => {
        this.#afterEarlierFrames(() => this.#onReplayMessage(topic, subscription, message));
      });
    }
    void this.#sendStep(TopicStep.LastWill, unsubscribe, topic, subscription);
    return this.#sendStep(TopicStep.Subscribe, subscribe, topic, subscription);
  }

  protected override leave(topic: Topic<Key, In>): void {
    const { subscribe, unsubscribe } = this.options;
    const subscription = this.#subscriptions.get(topic);
    if (!subscription) return super.leave(topic);
    this.#subscriptions.delete(topic);
    subscription.socket.replayListeners.delete(subscription.id);
    if (!this.#subscriptions.size) subscription.socket.serialListeners.delete(this.#onSerial);

    // Even a step that has nothing for the server needs a message, because it must pass through the codec. Otherwise it
    // could overtake a subscribe that an async codec is still encoding. Such a step reuses the subscribe message.
    if (topic.endedByServer) void this.#sendStep(TopicStep.EndedByServer, subscribe, topic, subscription);
    else if (unsubscribe) void this.#sendStep(TopicStep.Unsubscribe, unsubscribe, topic, subscription);
    else void this.#sendStep(TopicStep.LeaveSilently, subscribe, topic, subscription);
  }

  protected override route(key: unknown, message: In): void {
    const topic = this.topics.get(key);
    if (!topic) return;
    const subscription = this.#replaySize ? this.#subscriptions.get(topic) : undefined;
    if (!subscription) return topic.receive(message);

    const { heldMessages } = subscription;
    if (!heldMessages) return this.#deliver(topic, subscription, this.#routedSerial, message);
    heldMessages.push([this.#routedSerial, message]);
    if (heldMessages.length >= MAX_HELD_MESSAGES) this.#finishReplay(topic, subscription, undefined);
  }

  /** Sends nothing if there is no `build` function, or if the topic's socket has ended. */
  #sendStep(
    step: TopicStep,
    build: ((key: Key) => Out) | undefined,
    topic: Topic<Key, In>,
    { id, socket }: TabSubscription<In>,
  ): PendingSend {
    const info: TopicInfo = { step, topic: id, replay: this.#replaySize, since: socket.lastSerial };
    const handle = topic.joinedOn && new TopicSendHandle(topic.joinedOn, info);
    return this.send(build, topic, handle);
  }

  // Replay

  /** A replay message refers to its position among the frames, so it must wait for any that are being decoded. */
  #afterEarlierFrames(task: () => void): void {
    const { link } = this.observer;
    if (link.afterDecoding) link.afterDecoding(task);
    else task();
  }

  #onReplayMessage(topic: Topic<Key, In>, subscription: TabSubscription<In>, message: ReplayMessage): void {
    if (this.#subscriptions.get(topic) !== subscription || !topic.joinedOn?.open) return;
    switch (message.type) {
      case MessageType.ReplayRequest:
        return subscription.socket.post({
          type: MessageType.ReplayReply,
          [REPLAY_REQUEST_ID]: message[REPLAY_REQUEST_ID],
          values: cloneReplayValues(topic.replayValues ?? [], subscription.replaySerials),
        });
      case MessageType.ReplayMark:
        subscription.heldBeforeMark = subscription.heldMessages?.length ?? 0;
        return;
      case MessageType.Replay:
        return this.#finishReplay(topic, subscription, message.values);
    }
  }

  /** Delivers the replay, if there is one, and then the held messages that it does not cover. */
  #finishReplay(
    topic: Topic<Key, In>,
    subscription: TabSubscription<In>,
    replay: readonly ReplayValue[] | undefined,
  ): void {
    const { heldMessages, heldBeforeMark, replaySerials } = subscription;
    if (!heldMessages) return;
    subscription.heldMessages = undefined;

    // A tab that rejoins, for example after sleeping, has already delivered some of the values. It skips those, unless
    // a reset has cleared its own replay values.
    const lastDeliveredSerial = topic.replayValues?.length ? (replaySerials.at(-1) ?? 0) : 0;
    const missed = replay?.slice(-this.#replaySize).filter(([serial]) => serial > lastDeliveredSerial) ?? [];
    const uncovered = replay ? heldMessages.slice(heldBeforeMark) : heldMessages;
    for (const [serial, message] of [...missed, ...uncovered]) {
      // A subscriber may close the topic or reset the connector in the middle of this loop.
      if (topic.closed || topic.joinedOn?.epoch.resetError) continue;
      // A value from another tab cannot be checked. It came from the same topic there, so it has this topic's type.
      this.#deliver(topic, subscription, serial, message as In);
    }
  }

  #deliver(topic: Topic<Key, In>, { replaySerials }: TabSubscription<In>, serial: number, message: In): void {
    replaySerials.push(serial);
    if (replaySerials.length > this.#replaySize) replaySerials.shift();
    topic.receive(message);
  }
}

/** Pairs each value with its serial. Returns `undefined` if a value cannot be cloned, and so cannot be posted. */
function cloneReplayValues(values: readonly unknown[], serials: readonly number[]): ReplayValue[] | undefined {
  // There may be more serials than values, because a reset clears only the values. So they are matched from the end.
  const pairs = values.map((value, index): ReplayValue => [serials.at(index - values.length) ?? 0, value]);
  try {
    return structuredClone(pairs);
  } catch {
    return undefined;
  }
}
