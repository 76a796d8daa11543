import { type ChannelPort, type Election, holdLock, type PageWithLocks } from '../election/index.js';
import { randomId } from '../support/randomId.js';
import type { Leader } from './leader/Leader.js';
import { LeaderConnection } from './LeaderConnection.js';
import { createLocalPorts } from './Pipe.js';
import {
  type ClosedMessage,
  connectionChannelName,
  type FromLeader,
  type JoinMessage,
  type LeaderEvent,
  MessageType,
  type ToLeader,
} from './protocol.js';
import { Turns } from './Turns.js';

/** The events of a {@link LeaderClient}. */
export interface LeaderClientListener {
  onMessage(message: LeaderEvent): void;
  /** The client has closed its connection, and needs a new one. */
  onRejoinNeeded(): void;
  broadcastJoin(message: JoinMessage): void;
}

/**
 * The follower's side of a {@link TabGroup}. It has a {@link LeaderConnection} to one leader at a time, and takes over
 * from a leader that cannot connect when {@link Turns} says so.
 */
export class LeaderClient {
  readonly turns = new Turns();
  /** The next connection asks the leader to replace its socket. */
  wantsNewSocket = false;
  /** No socket with this serial or a lower one is still open. */
  closedSerial = 0;
  readonly #groupName: string;
  readonly #election: Election;
  readonly #listener: LeaderClientListener;
  #connection: LeaderConnection | undefined;
  #isOwnLeader = false;
  #openSerial = 0;

  constructor(groupName: string, election: Election, listener: LeaderClientListener) {
    this.#groupName = groupName;
    this.#election = election;
    this.#listener = listener;
  }

  /** The term of the leader that this tab is connected to, if it is connected. */
  get term(): number | undefined {
    return this.#connection?.term;
  }

  connectToOwnLeader(leader: Leader): void {
    const [followerPort, leaderPort] = createLocalPorts();
    const connection = this.#open(leader.term, followerPort, true);
    const wantsNewSocket = this.wantsNewSocket || (this.turns.takesOverAtNextFailure && leader.isInRetryDelay);
    this.wantsNewSocket = false;
    const follower = leader.addFollower('local', leaderPort, wantsNewSocket);
    connection.scope.add(() => leader.removeFollower(follower));
  }

  /**
   * Opens a new channel, and asks the leader to listen on it. A BroadcastChannel has no close event, so this tab also
   * holds a lock with the channel's name, and the leader requests that lock. The leader is granted it when this tab
   * leaves or crashes. `Join` is sent only once the lock is held, or the leader would get the lock at once.
   */
  connectToOtherTab(page: PageWithLocks, term: number): void {
    const connectionId = randomId();
    const channelName = connectionChannelName(this.#groupName, connectionId);
    const connection = this.#open(term, new page.Channel(channelName), false);
    const sendJoin = (): void => {
      const { wantsNewSocket } = this;
      this.wantsNewSocket = false;
      this.#listener.broadcastJoin({ type: MessageType.Join, term, connectionId, wantsNewSocket, takesTurns: true });
    };
    connection.scope.add(holdLock(page.locks, channelName, { onGranted: sendJoin }));
  }

  post(message: ToLeader): void {
    this.#connection?.post(message);
  }

  deliverNow(): void {
    this.#connection?.deliverNow();
  }

  /** Posts the messages of the current tick, and then closes the connection. */
  disconnect(): void {
    this.#takeConnection()?.close();
  }

  /** Closes the connection, and discards the messages of the current tick. */
  abort(): void {
    this.#takeConnection()?.abort();
  }

  /** The page has become visible. If there is no socket, a leader retries now, and a follower takes over to do so. */
  onVisible(): void {
    if (this.turns.hasSocket) return;
    if (this.#isOwnLeader) return this.post({ type: MessageType.RetryNow });
    this.turns.onVisible();
    // This tab decides whether to take over when it gets a `Closed` message. If the leader is in a retry delay, it
    // repeats its last such message to any tab that joins. So joining again leads to the takeover.
    this.#rejoin();
  }

  #open(term: number, port: ChannelPort, isOwnLeader: boolean): LeaderConnection {
    this.#isOwnLeader = isOwnLeader;
    this.#connection = new LeaderConnection(term, port, (message) => this.#onMessage(message, term));
    return this.#connection;
  }

  #takeConnection(): LeaderConnection | undefined {
    const connection = this.#connection;
    this.#connection = undefined;
    this.turns.onSocketLost();
    return connection;
  }

  #rejoin(): void {
    this.disconnect();
    this.#listener.onRejoinNeeded();
  }

  #onMessage(message: FromLeader, term: number): void {
    switch (message.type) {
      case MessageType.Open:
        this.#openSerial = message.serial;
        this.turns.onOpen();
        return this.#listener.onMessage(message);
      case MessageType.Connecting:
        this.turns.onAttempt();
        return this.#listener.onMessage(message);
      case MessageType.Closed:
        return this.#onClosed(message, term);
      case MessageType.TurnOffer:
        return this.post({ type: MessageType.TurnReply, accepts: this.turns.wantsTurn });
      case MessageType.Removed:
        this.disconnect();
        this.#listener.onMessage(message);
        return this.#listener.onRejoinNeeded();
      default:
        return this.#listener.onMessage(message);
    }
  }

  #onClosed(message: ClosedMessage, term: number): void {
    const { turns } = this;
    this.closedSerial = this.#openSerial;
    if (this.#isOwnLeader) turns.onOwnClose(message);
    if (this.#isOwnLeader || !turns.onLeaderClose(message)) return this.#listener.onMessage(message);

    void this.#election.takeOverFrom(term, () => !turns.hasSocket);
    // A leader that has given up serves nobody, so this tab must not stay connected to it if the takeover fails.
    if (message.final) this.#rejoin();
    // If this tab has only just started to connect, or become visible, the failed attempt was not made for it. Its
    // application hears only the result of the attempt that it is about to make.
    if (!turns.takesOverAtNextFailure) this.#listener.onMessage({ ...message, final: false });
  }
}
