import type { PendingSend, WebSocketMessage } from '../../connector/index.js';
import { Timer } from '../../support/Timer.js';
import type { ZoneLike } from '../../support/Zone.js';
import { MessageType, REPLAY_REQUEST_ID, type ReplayValue, type TopicInfo, TopicStep } from '../protocol.js';
import type { Follower } from './Follower.js';

/** How long a tab may take to supply its replay values, before the next tab is asked. */
const REPLAY_TIMEOUT_MS = 1000;

/** One subscription at the server. */
interface SharedTopic {
  readonly subscribeFrame: WebSocketMessage;
  readonly pendingSubscribe: PendingSend;
  /** The serial of the last frame that arrived before the leader subscribed. */
  readonly since: number;
  readonly subscriptions: Set<FollowerSubscription>;
}

/** One follower's subscription to a topic. */
interface FollowerSubscription {
  readonly follower: Follower;
  /** The id that the follower gave it. */
  readonly id: number;
  /** How many replay values the follower keeps. */
  readonly replaySize: number;
  /** The serial of the last frame that the follower received before it subscribed. It sees all later frames. */
  readonly since: number;
  /** The unsubscribe frame to use if the follower goes without unsubscribing. */
  lastWill?: WebSocketMessage;
  topic?: SharedTopic;
  /** Set while it waits for another tab's replay values. */
  replayRequest?: ReplayRequest;
}

interface ReplayRequest {
  readonly id: number;
  /** The subscription that has been asked, followed by those that can be asked next. */
  readonly sources: readonly FollowerSubscription[];
  readonly timer: Timer;
}

/**
 * The topics of all tabs on one socket. The server sees one client, so it must get one subscribe, from a topic's first
 * tab, and one unsubscribe, from its last. Otherwise one tab's unsubscribe would end the topic for the others. The
 * leader cannot decode a tab's frames, so it treats equal subscribe frames as the same topic.
 *
 * A tab that subscribes late has missed what the server sent first, such as a snapshot. If it uses `replay`, the leader
 * asks another tab for that topic's replay values, and passes them on. See also {@link TabTopicRegistry}.
 */
export class SharedTopics {
  readonly #send: (frame: WebSocketMessage) => PendingSend;
  readonly #lastSerial: () => number;
  readonly #zone: ZoneLike | undefined;
  /** The topics that are subscribed at the server, by `keyOf(subscribeFrame)`. */
  readonly #topics = new Map<string, SharedTopic>();
  /** For each follower, its subscriptions by id. */
  readonly #subscriptions = new Map<Follower, Map<number, FollowerSubscription>>();
  /** The subscriptions that are waiting for replay values, by the id of their request. */
  readonly #awaitingReplay = new Map<number, FollowerSubscription>();
  #lastReplayRequestId = 0;

  /** `lastSerial` returns the serial of the socket's latest frame. */
  constructor(send: (frame: WebSocketMessage) => PendingSend, lastSerial: () => number, zone: ZoneLike | undefined) {
    this.#send = send;
    this.#lastSerial = lastSerial;
    this.#zone = zone;
  }

  /** Handles a frame that a follower has sent for a topic. For a subscribe, it returns the send to the server. */
  onTopicFrame(follower: Follower, frame: WebSocketMessage, info: TopicInfo): PendingSend {
    const subscription = this.#findOrAddSubscription(follower, info);
    if (info.step === TopicStep.Subscribe) return this.#join(subscription, frame);
    if (info.step === TopicStep.LastWill) {
      subscription.lastWill = frame;
      return undefined;
    }

    // The remaining steps all end the subscription.
    this.#subscriptions.get(follower)?.delete(subscription.id);
    if (info.step === TopicStep.EndedByServer && subscription.topic)
      this.#onEndedByServer(subscription.topic, info.since);
    this.#leave(subscription, info.step === TopicStep.Unsubscribe ? frame : undefined);
    return undefined;
  }

  onReplayReply(requestId: number, values: readonly ReplayValue[] | undefined): void {
    const subscription = this.#awaitingReplay.get(requestId);
    if (!subscription) return;
    if (values) this.#sendReplay(subscription, values);
    else this.#askNextSource(subscription);
  }

  removeFollower(follower: Follower): void {
    for (const subscription of this.#subscriptions.get(follower)?.values() ?? []) {
      this.#leave(subscription, subscription.lastWill);
    }
    this.#subscriptions.delete(follower);
  }

  /** Stops all timers. */
  close(): void {
    for (const subscription of this.#awaitingReplay.values()) this.#endReplayRequest(subscription);
  }

  // Counting

  #findOrAddSubscription(follower: Follower, { topic: id, replay, since }: TopicInfo): FollowerSubscription {
    const subscriptions = this.#subscriptions.get(follower) ?? new Map<number, FollowerSubscription>();
    const subscription = subscriptions.get(id) ?? { follower, id, replaySize: replay, since };
    subscriptions.set(id, subscription);
    this.#subscriptions.set(follower, subscriptions);
    return subscription;
  }

  #join(subscription: FollowerSubscription, subscribeFrame: WebSocketMessage): PendingSend {
    const topic = this.#topics.get(keyOf(subscribeFrame)) ?? this.#subscribeAtServer(subscribeFrame);
    const others = [...topic.subscriptions];
    topic.subscriptions.add(subscription);
    subscription.topic = topic;
    if (!subscription.replaySize) return topic.pendingSubscribe;

    // A tab that was already listening when the leader subscribed has missed nothing.
    if (subscription.since <= topic.since) this.#sendReplay(subscription, undefined);
    else this.#requestReplay(subscription, replaySourcesAmong(others));
    return topic.pendingSubscribe;
  }

  #leave(subscription: FollowerSubscription, unsubscribeFrame: WebSocketMessage | undefined): void {
    const { topic } = subscription;
    this.#endReplayRequest(subscription);
    if (!topic) return;
    topic.subscriptions.delete(subscription);
    const remaining = [...topic.subscriptions];

    // Unsubscribe if no tab remains. Also do so if all that remain are waiting for a replay, because no tab has the
    // values any more. Those tabs then subscribe again, so that the server starts the topic from its beginning.
    if (remaining.every(({ replayRequest }) => replayRequest) && this.#isSubscribed(topic)) {
      this.#forget(topic);
      if (unsubscribeFrame !== undefined) void this.#send(unsubscribeFrame);
      for (const other of remaining) void this.#join(other, topic.subscribeFrame);
      return;
    }
    for (const other of remaining) {
      if (other.replayRequest?.sources[0] === subscription) this.#askNextSource(other);
    }
  }

  /**
   * The server ended the topic with a frame whose serial was at most `endedAt`. Tabs that saw that frame leave by
   * themselves. A tab that subscribed after it would wait for ever, so it gets a new subscription at the server.
   */
  #onEndedByServer(topic: SharedTopic, endedAt: number): void {
    if (!this.#isSubscribed(topic)) return;
    this.#forget(topic);
    for (const subscription of topic.subscriptions) {
      if (subscription.since < endedAt) continue;
      topic.subscriptions.delete(subscription);
      void this.#join(subscription, topic.subscribeFrame);
    }
  }

  #subscribeAtServer(subscribeFrame: WebSocketMessage): SharedTopic {
    const since = this.#lastSerial();
    const pendingSubscribe = this.#send(subscribeFrame);
    const topic: SharedTopic = { subscribeFrame, pendingSubscribe, since, subscriptions: new Set() };
    this.#topics.set(keyOf(subscribeFrame), topic);
    pendingSubscribe?.catch(() => {
      if (this.#isSubscribed(topic)) this.#forget(topic);
    });
    return topic;
  }

  /** False once the topic has been forgotten, even if a newer topic has the same subscribe frame. */
  #isSubscribed(topic: SharedTopic): boolean {
    return this.#topics.get(keyOf(topic.subscribeFrame)) === topic;
  }

  /** After this, the next tab that wants the topic subscribes at the server again. */
  #forget(topic: SharedTopic): void {
    this.#topics.delete(keyOf(topic.subscribeFrame));
  }

  // Replay

  /** Asks the first of `candidates` that is still subscribed. If there is none, the late tab goes without a replay. */
  #requestReplay(subscription: FollowerSubscription, candidates: readonly FollowerSubscription[]): void {
    const sources = candidates.filter((candidate) => subscription.topic?.subscriptions.has(candidate));
    const [source] = sources;
    if (!source) return this.#sendReplay(subscription, undefined);

    this.#endReplayRequest(subscription);
    const requestId = ++this.#lastReplayRequestId;
    const timer = new Timer(this.#zone);
    timer.start(REPLAY_TIMEOUT_MS, () => this.onReplayReply(requestId, undefined));
    subscription.replayRequest = { id: requestId, sources, timer };
    this.#awaitingReplay.set(requestId, subscription);

    // No frame may be posted between these two messages. The source's values then cover exactly the frames that the
    // late tab gets before the mark, so it can continue after them with no gap and no repeat.
    source.follower.post({ type: MessageType.ReplayRequest, topic: source.id, [REPLAY_REQUEST_ID]: requestId });
    subscription.follower.post({ type: MessageType.ReplayMark, topic: subscription.id });
  }

  #askNextSource(subscription: FollowerSubscription): void {
    this.#requestReplay(subscription, subscription.replayRequest?.sources.slice(1) ?? []);
  }

  /** A subscription with `replay` holds back its messages until it gets this, so it is sent even without values. */
  #sendReplay(subscription: FollowerSubscription, values: readonly ReplayValue[] | undefined): void {
    this.#endReplayRequest(subscription);
    subscription.follower.post({ type: MessageType.Replay, topic: subscription.id, values });
  }

  #endReplayRequest(subscription: FollowerSubscription): void {
    const request = subscription.replayRequest;
    if (!request) return;
    request.timer.stop();
    this.#awaitingReplay.delete(request.id);
    subscription.replayRequest = undefined;
  }
}

/** The subscriptions that have replay values, starting with the one that keeps the most. */
function replaySourcesAmong(subscriptions: readonly FollowerSubscription[]): FollowerSubscription[] {
  return subscriptions
    .filter(({ replaySize, replayRequest }) => replaySize && !replayRequest)
    .sort((first, second) => second.replaySize - first.replaySize);
}

/** Equal frames have equal keys. The prefix keeps a text frame apart from a binary one. */
function keyOf(frame: WebSocketMessage): string {
  return typeof frame === 'string' ? `text ${frame}` : frame.join();
}
