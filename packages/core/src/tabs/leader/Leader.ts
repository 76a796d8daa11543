import {
  FORBIDDEN,
  MESSAGE_TOO_BIG,
  NO_CLOSE_CODE,
  NO_CLOSE_FRAME,
  NORMAL_CLOSURE,
  type Socket,
  SocketError,
  type WebSocketConnector,
  type WebSocketMessage,
} from '../../connector/index.js';
import type { ChannelPort, Election } from '../../election/index.js';
import { serializeError } from '../../rpc/index.js';
import { runGuarded } from '../../support/runGuarded.js';
import { Timer } from '../../support/Timer.js';
import type { ZoneLike } from '../../support/Zone.js';
import { type ClosedMessage, type FromLeader, MessageType, type ToLeader } from '../protocol.js';
import { type InheritedRetry, RETRIES_BEFORE_TURNS } from '../Turns.js';
import { Follower, type FollowerKind, MAX_UNREAD_FRAMES } from './Follower.js';
import { FrameRouter } from './FrameRouter.js';
import { RETRY_MARGIN_MS, SharedBackoff } from './SharedBackoff.js';
import { TurnOffer } from './TurnOffer.js';
import { type CloseRequest, Upstream, type UpstreamListener } from './Upstream.js';

/** How long a new leader waits for the other tabs to join. A tab that joins later misses the server's first frames. */
const JOIN_WAIT_MS = 300;
/**
 * A leader's first serial is its term, which is a time in milliseconds, multiplied by this. So it is higher than every
 * serial of an earlier leader, unless that leader averaged more than this many frames in each millisecond.
 */
const SERIALS_PER_MS = 2048;
/** A legacy tab restarts the retry count when it leads, so after its first turn it gets one only at this interval. */
const RETRIES_PER_LEGACY_TURN = 16;
/** How long a leader that has given up waits for its followers to leave. One of them may be blocked. */
const LEAVE_WAIT_MS = 1000;
const NORMAL_CLOSE: CloseRequest = { code: NORMAL_CLOSURE, reason: '' };

export interface LeaderOptions {
  /** The connector that has the real socket. */
  readonly connector: WebSocketConnector;
  readonly election: Election;
  readonly zone: ZoneLike | undefined;
  /** Set if the previous leader was retrying when this tab took over. */
  readonly inheritedRetry: InheritedRetry | undefined;
  /** A socket has opened. Returns whether the followers may use it. If they may not, this leader has been closed. */
  readonly verifyUserOrStop: () => boolean;
  /** The followers have been given a new socket. */
  readonly onSocketShared: () => void;
  /** The connector is about to make another attempt. This may close the leader. */
  readonly onAttemptDue: () => void;
  /** The last follower has gone. */
  readonly onEmpty: () => void;
}

/**
 * Exists in the elected tab for one term. It keeps the list of followers, runs the real connector while there are any,
 * and tells them of each change in its state. The frames of an open socket are routed by a {@link FrameRouter}.
 *
 * The leader's own tab joins as a follower too, so that every tab uses the socket in the same way.
 */
export class Leader implements UpstreamListener {
  readonly term: number;
  readonly #options: LeaderOptions;
  readonly #followers = new Set<Follower>();
  /** The followers that have been told that the leader has given up, and have not yet left. */
  readonly #leavingFollowers = new Set<Follower>();
  readonly #joinTimer: Timer;
  readonly #leaveTimer: Timer;
  readonly #retryDueTimer: Timer;
  readonly #backoff: SharedBackoff;
  /**
   * The tasks that `whenLeaderConfirmed()` has put off. Most of them handle another tab's message. The list needs no
   * limit, because a tab stops sending when too many of its messages have had no `Ack`.
   */
  #heldTasks: (() => void)[] = [];
  /** How many followers to wait for before connecting. */
  #expectedFollowers = Infinity;
  #upstream: Upstream | undefined;
  /** Set from when the connector gives up until it is known whether another tab will try. */
  #turnOffer: TurnOffer | undefined;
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
    this.#backoff = new SharedBackoff(options.inheritedRetry, () => this.hasOtherTabs);
    this.#leaveTimer = new Timer(options.zone);
    this.#retryDueTimer = new Timer(options.zone);
    this.#lastSerial = Math.floor(term) * SERIALS_PER_MS;
    // Every tab that wants the socket is a candidate in the election. The extra follower is this tab.
    void options.election.countWaitingCandidates().then((count) => this.#lowerExpectedFollowers(count + 1));
    this.#joinTimer = new Timer(options.zone);
    this.#joinTimer.start(JOIN_WAIT_MS, () => this.#lowerExpectedFollowers(0));
  }

  get hasFollowers(): boolean {
    return this.#followers.size > 0;
  }

  /** Whether any follower is another tab than the leader's own. */
  get hasOtherTabs(): boolean {
    return this.#followers.size > this.#followersOfKind('local').length;
  }

  get isInRetryDelay(): boolean {
    return !!this.#retryMessage;
  }

  /** The serial of the open socket, if there is one. */
  get socketSerial(): number | undefined {
    return this.#socket?.firstSerial;
  }

  /** Runs `task` now or, if this tab has just been blocked, once it knows that it is still the leader. */
  whenLeaderConfirmed(task: () => void): void {
    if (this.#options.election.isLeaderConfirmed()) task();
    else this.#heldTasks.push(task);
  }

  onLeaderConfirmed(): void {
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

  #end(gracefulClose: CloseRequest | undefined): void {
    this.#ended = true;
    this.#joinTimer.stop();
    this.#leaveTimer.stop();
    this.#retryDueTimer.stop();
    this.#closeTurnOffer();
    this.#socket?.close();
    this.#socket = undefined;
    for (const follower of this.#followers) follower.close();
    this.#followers.clear();
    this.#stopUpstream(gracefulClose);
  }

  // Followers

  /** Starts serving the tab at the other end of `port`. With `wantsNewSocket`, that tab has called `reconnect()`. */
  addFollower(kind: FollowerKind, port: ChannelPort, wantsNewSocket: boolean): Follower {
    const { connector, election } = this.#options;
    const onMessage = (message: ToLeader, postedAt: unknown): void => {
      // The local follower runs on the leader's own thread, so its messages are never stale.
      if (kind === 'local') return this.#onFollowerMessage(follower, message);
      this.whenLeaderConfirmed(() => {
        if (this.#followers.has(follower) && !election.resignIfStale(postedAt))
          this.#onFollowerMessage(follower, message);
      });
    };
    const onTooFarBehind = (): void => {
      const message = `This tab fell ${MAX_UNREAD_FRAMES} frames or 64 MiB behind the tab that holds the socket`;
      this.removeFollower(follower, new SocketError('BUFFER_FULL', message));
    };
    const follower: Follower = new Follower(kind, port, onMessage, onTooFarBehind);

    // A tab that calls `reconnect()` while there is no socket may have a new token, so it makes the attempt itself.
    const willTakeOver = wantsNewSocket && kind === 'takesTurns' && !!this.#upstream && !this.#socket;
    // Reconnect first, so that the new follower is not given the old socket.
    if (wantsNewSocket && this.#upstream && !willTakeOver) void connector.reconnect();
    this.#followers.add(follower);
    if (this.#socket) this.#addToSocket(follower, this.#socket);
    else if (willTakeOver) follower.post(this.#takeoverMessage());
    else if (this.#retryMessage) follower.post(this.#retryMessage);
    else if (kind === 'takesTurns') this.#turnOffer?.ask(follower);
    // The new follower is the leader's own tab or a legacy tab, and neither can accept a turn offer. So any offer is
    // cancelled, which lets `#connectIfAllJoined()` start the connector again for that follower.
    else this.#closeTurnOffer();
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
    this.#turnOffer?.onReply(follower, false);
    if (this.#leavingFollowers.delete(follower) && !this.#leavingFollowers.size) this.#onAllLeft();
  }

  /** Tells a tab that has called `reconnect()` that there is no socket, and which retry it is to carry on from. */
  #takeoverMessage(): ClosedMessage {
    return {
      type: MessageType.Closed,
      code: 1000,
      attempt: this.#backoff.attempt,
      retryAt: this.#retryMessage?.retryAt,
    };
  }

  #addToSocket(follower: Follower, socket: FrameRouter): void {
    follower.post({ type: MessageType.Open, serial: this.#lastSerial, protocol: this.#protocol });
    socket.addFollower(follower);
  }

  #onFollowerMessage(follower: Follower, message: ToLeader): void {
    if (message.type === MessageType.ReadReport) return follower.onReadReport(message.frames, message.length);
    if (message.type === MessageType.TurnReply) return this.#turnOffer?.onReply(follower, message.accepts);
    if (message.type === MessageType.RetryNow) return this.#retryNow();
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
    if (this.#upstream || this.#turnOffer || this.#leavingFollowers.size) return;
    if (!this.hasFollowers || this.#followers.size < this.#expectedFollowers) return;
    this.#joinTimer.stop();
    this.#expectedFollowers = 0;
    this.#upstream = new Upstream(this.#options.connector, this.#backoff, this);
    this.#upstream.start();
  }

  #retryNow(): void {
    if (this.isInRetryDelay) void this.#options.connector.reconnect();
  }

  #stopUpstream(gracefulClose?: CloseRequest): void {
    const upstream = this.#upstream;
    this.#upstream = undefined;
    upstream?.stop(gracefulClose);
  }

  // Connector events

  onConnecting(): void {
    this.#retryDueTimer.stop();
    this.#retryMessage = undefined;
    this.#postToAll({ type: MessageType.Connecting });
  }

  onOpen(socket: Socket, protocol: string | undefined): void {
    const { connector, zone, verifyUserOrStop, onSocketShared } = this.#options;
    if (!verifyUserOrStop()) return;
    this.#protocol = protocol;
    this.#retryMessage = undefined;
    const sharedSocket = new FrameRouter(connector, socket, ++this.#lastSerial, zone);
    this.#socket = sharedSocket;
    for (const follower of this.#followers) this.#addToSocket(follower, sharedSocket);
    onSocketShared();
  }

  onFrame(frame: WebSocketMessage): void {
    this.#options.election.announceIfDue();
    this.#socket?.onServerFrame(frame, ++this.#lastSerial);
  }

  onError(error: Error): void {
    this.#postToAll({ type: MessageType.Error, error: serializeError(error) });
  }

  onClose(message: ClosedMessage, wasSocketWorking: boolean): void {
    const socket = this.#socket;
    const oversizedSender = message.code === MESSAGE_TOO_BIG ? socket?.senderOfOversizedFrame : undefined;
    socket?.close();
    this.#socket = undefined;
    this.#retryMessage = message.retryAt ? message : undefined;
    if (message.retryAt) this.#watchRetry(message.retryAt);
    if (message.final) this.#stopUpstream();
    const wasRefused = !socket || (!wasSocketWorking && mayBeRefusal(message));
    const mayBeOwnFault = wasRefused && message.code !== FORBIDDEN;
    if (message.final && mayBeOwnFault && this.#followersOfKind('takesTurns').length) return this.#offerTurn(message);

    // A tab that gets code 1009 with no error blames the largest message that it sent itself (see `LargestFrame`). So
    // the error is left out only for the tab that did send the oversized message.
    for (const follower of this.#followers) {
      follower.post(follower === oversizedSender ? { ...message, error: undefined } : message);
    }
    if (message.final) return this.#waitForFollowersToLeave();
    // A legacy tab never takes over, so it gets a turn only if the leader releases the lock.
    if (isLegacyTurnDue(message) && this.#followersOfKind('legacy').length) this.#options.election.resign();
  }

  #watchRetry(retryAt: number): void {
    this.#retryDueTimer.start(Math.max(0, retryAt - RETRY_MARGIN_MS - Date.now()), this.#options.onAttemptDue);
  }

  // Giving up

  /** Holds back the final `Closed` message, which would fail every tab's work, while another tab may still connect. */
  #offerTurn(finalMessage: ClosedMessage): void {
    this.#turnOffer = new TurnOffer(this.#options.zone, {
      onAccepted: () => this.#postToAll({ ...finalMessage, final: false, handOver: true }),
      onNoTakeover: () => {
        this.#closeTurnOffer();
        this.#postToAll(finalMessage);
        this.#waitForFollowersToLeave();
      },
    });
    for (const follower of this.#followersOfKind('takesTurns')) this.#turnOffer.ask(follower);
  }

  #closeTurnOffer(): void {
    this.#turnOffer?.close();
    this.#turnOffer = undefined;
  }

  /**
   * The lock and the final `Closed` message travel separately. If the leader released the lock at once, a follower
   * could be elected before it had read that message, and would then dial although all the tabs have given up.
   */
  #waitForFollowersToLeave(): void {
    this.#backoff.restart();
    for (const follower of this.#followers) this.#leavingFollowers.add(follower);
    this.#leaveTimer.start(LEAVE_WAIT_MS, () => {
      for (const follower of this.#leavingFollowers) this.removeFollower(follower);
    });
  }

  /** Any follower that remains has joined since the leader gave up, and needs a new attempt. */
  #onAllLeft(): void {
    this.#leaveTimer.stop();
    this.#options.onAttemptDue();
    this.#connectIfAllJoined();
  }

  #followersOfKind(kind: FollowerKind): Follower[] {
    return [...this.#followers].filter((follower) => follower.kind === kind);
  }
}

/**
 * Some servers refuse a token by accepting the socket and then closing it, so an early close counts as a refusal. The
 * exceptions are a normal close, a message that was too big, and a socket that broke without a close frame when nothing
 * had failed before.
 */
function mayBeRefusal({ code = NO_CLOSE_FRAME, attempt = 0 }: ClosedMessage): boolean {
  return code === NO_CLOSE_FRAME ? attempt > 1 : ![NORMAL_CLOSURE, NO_CLOSE_CODE, MESSAGE_TOO_BIG].includes(code);
}

function isLegacyTurnDue({ attempt }: ClosedMessage): boolean {
  return !!attempt && (attempt === RETRIES_BEFORE_TURNS + 1 || attempt % RETRIES_PER_LEGACY_TURN === 0);
}
