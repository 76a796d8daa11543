import type { Subscription } from 'rxjs';
import {
  type ConnectorStatus,
  linkOf,
  MESSAGE_TOO_BIG,
  type Socket,
  SocketError,
  type WebSocketConnector,
  type WebSocketMessage,
  WebSocketState as State,
} from '../../connector/index.js';
import type { ChannelPort, Election } from '../../election/index.js';
import { serializeError } from '../../rpc/index.js';
import { nextMicrotask, noop } from '../../support/promises.js';
import { runGuarded } from '../../support/runGuarded.js';
import { Timer } from '../../support/Timer.js';
import type { ZoneLike } from '../../support/Zone.js';
import { type ClosedMessage, type FromLeader, MessageType, type ToLeader } from '../protocol.js';
import { Follower, MAX_UNREAD_FRAMES } from './Follower.js';
import { FrameRouter } from './FrameRouter.js';

/** How long a new leader waits for the other tabs to join. A tab that joins later misses the server's first frames. */
const JOIN_WAIT_MS = 300;
/**
 * A leader's first serial is its term, which is a time in milliseconds, multiplied by this. So it is higher than every
 * serial of an earlier leader, unless that leader averaged more than this many frames in each millisecond.
 */
const SERIALS_PER_MS = 2048;
const NORMAL_CLOSE = { code: 1000, reason: '' };

export interface LeaderOptions {
  /** The connector that has the real socket. */
  readonly connector: WebSocketConnector;
  readonly election: Election;
  readonly zone: ZoneLike | undefined;
  /** A socket has opened. Returns whether the followers may use it. If they may not, it has closed this leader. */
  readonly mayShareSocket: () => boolean;
  /** The followers have been given a new socket. */
  readonly onSocketShared: () => void;
  /** The last follower has gone. */
  readonly onEmpty: () => void;
}

/** One period of using the connector, from the first attempt until the connector gives up or the leader stops it. */
interface Upstream {
  readonly subscription: Subscription;
  /** The errors that ended a socket or an attempt. */
  readonly closeCauses: WeakSet<Error>;
  /** The connector's latest state. It is `undefined` until the first attempt. */
  state?: State;
  stopped?: boolean;
}

/**
 * Exists in the elected tab for one term. It keeps the list of followers, runs the real connector while there are any,
 * and tells them of each change in its state. The frames of an open socket are routed by a {@link FrameRouter}.
 *
 * The leader's own tab joins as a follower too, so that every tab uses the socket in the same way.
 */
export class Leader {
  readonly term: number;
  readonly #options: LeaderOptions;
  readonly #followers = new Set<Follower>();
  readonly #joinTimer: Timer;
  /** The tasks of `whenUpToDate()`. They are the other tabs' messages, which each tab limits by waiting for `Ack`s. */
  #heldTasks: (() => void)[] = [];
  /** How many followers to wait for before connecting. */
  #expectedFollowers = Infinity;
  #upstream: Upstream | undefined;
  #socket: FrameRouter | undefined;
  /** The open socket's sub-protocol. */
  #protocol: string | undefined;
  #lastSerial: number;
  /** During a retry delay, the message that announced it. It is repeated to any tab that joins meanwhile. */
  #retryMessage: ClosedMessage | undefined;
  /** What a follower that is about to leave has asked the socket to be closed with. */
  #requestedClose = NORMAL_CLOSE;
  #ended = false;

  constructor(term: number, options: LeaderOptions) {
    this.term = term;
    this.#options = options;
    this.#lastSerial = Math.floor(term) * SERIALS_PER_MS;
    // Every tab that wants the socket is a candidate in the election. The extra follower is this tab.
    void options.election.countWaitingCandidates().then((count) => this.#lowerExpectedFollowers(count + 1));
    this.#joinTimer = new Timer(options.zone);
    this.#joinTimer.start(JOIN_WAIT_MS, () => this.#lowerExpectedFollowers(0));
  }

  get hasFollowers(): boolean {
    return this.#followers.size > 0;
  }

  get hasSocket(): boolean {
    return !!this.#socket;
  }

  /** Runs `task` now or, if this tab has just been blocked, once it knows that it is still the leader. */
  whenUpToDate(task: () => void): void {
    if (this.#options.election.isUpToDate()) task();
    else this.#heldTasks.push(task);
  }

  onCaughtUp(): void {
    const tasks = this.#heldTasks;
    this.#heldTasks = [];
    for (const task of tasks) if (!this.#ended) runGuarded(task);
  }

  /** Ends the term, and tells any remaining followers to find the next leader. */
  close(): void {
    const error = new SocketError('CONNECTION_LOST', 'The tab that held the socket is no longer the leader');
    this.#postToAll({ type: MessageType.Removed, error: serializeError(error) });
    for (const follower of this.#followers) follower.flush();
    // Remaining followers will report their buffered sends as failed, so those must not go out in a graceful close.
    this.#end(this.hasFollowers ? undefined : this.#requestedClose);
  }

  /** Ends the term for a reset. The followers are not told, and buffered frames are not sent. */
  abort(): void {
    this.#end(undefined);
  }

  #end(gracefulClose: { code: number; reason: string } | undefined): void {
    this.#ended = true;
    this.#joinTimer.stop();
    this.#socket?.close();
    this.#socket = undefined;
    for (const follower of this.#followers) follower.close();
    this.#followers.clear();
    this.#stopUpstream(gracefulClose);
  }

  // Followers

  /** Starts serving the tab at the other end of `port`. `isLocal` means that it is the leader's own tab. */
  addFollower(port: ChannelPort, { isLocal, wantsNewSocket }: { isLocal: boolean; wantsNewSocket: boolean }): Follower {
    const { connector, election } = this.#options;
    const onMessage = (message: ToLeader, postedAt: unknown): void => {
      // The local follower runs on the leader's own thread, so its messages are never stale.
      if (isLocal) return this.#onFollowerMessage(follower, message);
      this.whenUpToDate(() => {
        if (this.#followers.has(follower) && !election.resignIfStale(postedAt))
          this.#onFollowerMessage(follower, message);
      });
    };
    const onTooFarBehind = (): void => {
      const message = `This tab fell ${MAX_UNREAD_FRAMES} frames or 64 MiB behind the tab that holds the socket`;
      this.removeFollower(follower, new SocketError('BUFFER_FULL', message));
    };
    const follower: Follower = new Follower(port, onMessage, onTooFarBehind);

    // Reconnect first, so that the new follower is not given the old socket.
    if (wantsNewSocket && this.#upstream) void connector.reconnect();
    this.#followers.add(follower);
    if (this.#socket) this.#addToSocket(follower, this.#socket);
    else if (this.#retryMessage) follower.post(this.#retryMessage);
    this.#connectIfAllJoined();
    return follower;
  }

  /** Without an `error`, the tab has already gone and is not told. */
  removeFollower(follower: Follower, error?: SocketError): void {
    if (!this.#followers.has(follower)) return;
    if (error) follower.post({ type: MessageType.Removed, error: serializeError(error) });
    follower.flush();
    follower.close();
    this.#followers.delete(follower);
    // This may close the leader, with the follower's close code. Its calls and topics then end with the socket.
    if (!this.hasFollowers) this.#options.onEmpty();
    this.#socket?.removeFollower(follower);
    this.#requestedClose = NORMAL_CLOSE;
  }

  #addToSocket(follower: Follower, socket: FrameRouter): void {
    follower.post({ type: MessageType.Open, serial: this.#lastSerial, protocol: this.#protocol });
    socket.addFollower(follower);
  }

  #onFollowerMessage(follower: Follower, message: ToLeader): void {
    if (message.type === MessageType.ReadReport) return follower.onReadReport(message.frames, message.length);
    if (message.type === MessageType.Close) this.#requestedClose = { code: message.code, reason: message.reason };
    // A message that was meant for an earlier socket must have no effect on this one.
    if (this.#socket && message.socket >= this.#socket.firstSerial) this.#socket.onFollowerMessage(follower, message);
  }

  #postToAll(message: FromLeader): void {
    for (const follower of this.#followers) follower.post(message);
  }

  // Starting and stopping the connector

  #lowerExpectedFollowers(followers: number): void {
    this.#expectedFollowers = Math.min(this.#expectedFollowers, followers);
    this.#connectIfAllJoined();
  }

  #connectIfAllJoined(): void {
    if (this.#upstream || !this.hasFollowers || this.#followers.size < this.#expectedFollowers) return;
    this.#joinTimer.stop();
    this.#expectedFollowers = 0;
    this.#startUpstream();
  }

  #startUpstream(): void {
    const { connector } = this.#options;
    // If the user implemented the connector, its link keeps track of sockets only while `linkState$` has a subscriber.
    const subscription = linkOf(connector).linkState$.subscribe();
    const upstream: Upstream = { subscription, closeCauses: new WeakSet() };
    this.#upstream = upstream;
    subscription.add(connector.error$.subscribe((error) => this.#onError(upstream, error)));
    subscription.add(connector.status$.subscribe((status) => this.#onStatus(upstream, status)));
    // This subscription keeps the socket open. It errors when the connector gives up, which `status$` shows too.
    subscription.add(connector.message$.subscribe({ next: (frame) => this.#onFrame(frame), error: noop }));
    // Subscribing does not connect if an earlier `disconnect()` or `reset()` closed the connector, but this does.
    connector.connect().then((connection) => connection.dispose(), noop);
  }

  /** Without `gracefulClose`, buffered frames are discarded. */
  #stopUpstream(gracefulClose?: { code: number; reason: string }): void {
    const { connector } = this.#options;
    const upstream = this.#upstream;
    if (!upstream) return;
    upstream.stopped = true;
    const closing = gracefulClose ? connector.disconnect(gracefulClose.code, gracefulClose.reason) : connector.reset();
    closing.catch(noop);
    upstream.subscription.unsubscribe();
  }

  // Connector events

  #onStatus(upstream: Upstream, { state, attempt, retryAt, error, lastClose, protocol }: ConnectorStatus): void {
    const { connector } = this.#options;
    const previousState = upstream.state;
    const final = state !== State.Connected && state !== State.Connecting && state !== State.Reconnecting;
    // `status$` starts with the state from before our first attempt. That does not mean that the connector gave up.
    const isBeforeFirstAttempt = final && !previousState && !connector.wasDisposed;
    if (upstream.stopped || isBeforeFirstAttempt) return;
    upstream.state = state;
    if (error) upstream.closeCauses.add(error);

    const { socket } = linkOf(connector).linkState;
    const isRetryDelay = retryAt && attempt;
    if (state === State.Connected && socket) {
      this.#onOpen(socket, protocol);
    } else if (final || isRetryDelay) {
      const cause = error && serializeError(error);
      this.#onClose({ type: MessageType.Closed, ...lastClose, error: cause, final, attempt, retryAt });
    } else if (previousState === State.Connected) {
      // `reconnect()` is replacing the socket.
      this.#onClose({ type: MessageType.Closed, code: 1000 });
    } else {
      this.#retryMessage = undefined;
      this.#postToAll({ type: MessageType.Connecting });
    }
  }

  #onOpen(socket: Socket, protocol: string | undefined): void {
    const { connector, zone, mayShareSocket, onSocketShared } = this.#options;
    if (!mayShareSocket()) return;
    this.#protocol = protocol;
    this.#retryMessage = undefined;
    const sharedSocket = new FrameRouter(connector, socket, ++this.#lastSerial, zone);
    this.#socket = sharedSocket;
    for (const follower of this.#followers) this.#addToSocket(follower, sharedSocket);
    onSocketShared();
  }

  #onFrame(frame: WebSocketMessage): void {
    this.#options.election.announceIfDue();
    this.#socket?.onServerFrame(frame, ++this.#lastSerial);
  }

  #onClose(message: ClosedMessage): void {
    const oversizedSender = message.code === MESSAGE_TOO_BIG ? this.#socket?.senderOfOversizedFrame : undefined;
    this.#socket?.close();
    this.#socket = undefined;
    this.#retryMessage = message.retryAt ? message : undefined;
    // A tab that gets code 1009 with no error blames the largest message that it sent itself (see `LargestFrame`). So
    // the error is left out only for the tab that did send the oversized message.
    for (const follower of this.#followers) {
      follower.post(follower === oversizedSender ? { ...message, error: undefined } : message);
    }
    if (!message.final) return;
    // The connector has given up. The next tab that joins starts it again.
    this.#stopUpstream();
    this.#upstream = undefined;
  }

  /**
   * An error that ended a socket or an attempt reaches the followers in a `Closed` message, and must not be reported
   * twice. `error$` emits just before the status that shows whether it was such an error, so this waits a moment.
   */
  #onError({ subscription, closeCauses }: Upstream, error: Error): void {
    nextMicrotask(() => {
      if (subscription.closed || closeCauses.has(error)) return;
      this.#postToAll({ type: MessageType.Error, error: serializeError(error) });
    });
  }
}
