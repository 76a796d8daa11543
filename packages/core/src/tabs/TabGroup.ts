import type { WebSocketConnector } from '../connector/index.js';
import { type ChannelPort, Election, type ElectionListener, holdLock, type PageWithLocks } from '../election/index.js';
import { randomId } from '../support/randomId.js';
import type { ZoneLike } from '../support/Zone.js';
import { Leader } from './leader/Leader.js';
import { LeaderConnection } from './LeaderConnection.js';
import { createLocalPorts } from './Pipe.js';
import {
  connectionChannelName,
  decodeGroupMessage,
  encodeGroupMessage,
  type FromLeader,
  groupChannelName,
  type GroupMessage,
  type JoinMessage,
  MessageType,
  type ToLeader,
} from './protocol.js';
import { ResetLog } from './ResetLog.js';
import type { TabRole } from './types.js';

export interface TabGroupOptions {
  readonly page: PageWithLocks | undefined;
  /** The connector that has the real socket while this tab is the leader. */
  readonly connector: WebSocketConnector;
  readonly takeoverMs: number;
  readonly zone: ZoneLike | undefined;
}

/** The events of a {@link TabGroup}. */
export interface TabGroupListener {
  onLeaderMessage(message: FromLeader): void;
  /** The leader that this tab was connected to has gone. The group connects to the next leader by itself. */
  onLeaderLost(): void;
  /** This tab was blocked, and may now send again. */
  onCaughtUp(): void;
  onRoleChange(role: TabRole): void;
  /** Another tab has called `reset()`. */
  onReset(): void;
  /** Another tab has called `reconnect()`, or the leader has a socket. */
  onReconnect(): void;
  /** Is called when this tab's real socket opens. If the name has changed, it closes the group and returns false. */
  stopLeadingUnlessSameName(): boolean;
}

/**
 * This tab's membership of the group of tabs that use one name. It lasts until the page sleeps or the name changes.
 *
 * It always listens for the group's resets and reconnects. Between `join()` and `leave()` it is also a candidate in the
 * election, and keeps a {@link LeaderConnection} to whichever tab is the leader. While that is this tab, it runs the
 * {@link Leader}.
 */
export class TabGroup implements ElectionListener {
  readonly name: string;
  readonly resetLog: ResetLog;
  readonly #options: TabGroupOptions;
  readonly #listener: TabGroupListener;
  readonly #election: Election;
  /** Set while this tab is the leader. */
  #leader: Leader | undefined;
  #connection: LeaderConnection | undefined;
  #wantsSocket = false;
  /** The next connection asks the leader to replace its socket. */
  #wantsNewSocket = false;

  /** A tab that returns to a group passes its earlier `resetLog`, so that it notices a reset that it has missed. */
  constructor(
    name: string,
    options: TabGroupOptions,
    listener: TabGroupListener,
    resetLog = new ResetLog(options.page, name),
  ) {
    this.name = name;
    this.resetLog = resetLog;
    this.#options = options;
    this.#listener = listener;
    this.#election = new Election(options.page, groupChannelName(name), options, this);
    this.#broadcast({ type: MessageType.Hello });
  }

  // Commands

  /** Connects to the leader, in place of any current connection. With `wantsNewSocket`, every tab gets a new socket. */
  join(wantsNewSocket: boolean): void {
    this.#wantsSocket = true;
    this.#wantsNewSocket ||= wantsNewSocket;
    this.#closeConnection();
    // Campaigning leads to either `onElected` or `onLeaderSeen`, which makes the connection.
    if (this.#leader) this.#connectToOwnLeader(this.#leader);
    else this.#election.campaign();
  }

  /** Stops using the socket. If this tab is the leader, it stays the leader until the other tabs have left too. */
  leave(): void {
    this.#wantsSocket = false;
    this.#wantsNewSocket = false;
    this.#closeConnection();
    this.#withdrawIfUnneeded();
  }

  postToLeader(message: ToLeader): void {
    this.#connection?.post(message);
  }

  /** False from the end of a block until `onCaughtUp`. */
  isUpToDate(): boolean {
    return this.#election.isUpToDate();
  }

  broadcastReconnect(): void {
    this.#broadcast({ type: MessageType.Reconnect });
  }

  /** Resets the other tabs, and leaves without sending anything more. It does not raise `onReset`. */
  reset(): void {
    this.resetLog.record();
    this.#broadcast({ type: MessageType.Reset });
    this.#abort();
  }

  /** If there has been a reset whose broadcast this tab missed, acts on it now and returns true. */
  applyMissedReset(): boolean {
    if (!this.resetLog.takeMissedReset()) return false;
    this.#applyReset();
    // The other tabs may have reconnected since. If so, their leader answers this with `Reconnect`.
    this.#broadcast({ type: MessageType.Hello });
    return true;
  }

  close(): void {
    this.#wantsSocket = false;
    this.#closeConnection();
    this.#election.close();
  }

  // Election events

  onElected(term: number): void {
    const leader = new Leader(term, {
      connector: this.#options.connector,
      election: this.#election,
      zone: this.#options.zone,
      mayShareSocket: () => this.#mayShareSocket(),
      onSocketShared: () => this.#announceSocket(),
      onEmpty: () => this.#withdrawIfUnneeded(),
    });
    this.#leader = leader;
    this.#dropLostLeader();
    // That ran the application's subscribers, which may have joined, left, or ended this term with a reset.
    if (this.#leader !== leader) return;
    if (this.#wantsSocket && !this.#connection) this.#connectToOwnLeader(leader);
    if (this.#wantsSocket) this.#listener.onRoleChange(this.#election.page ? 'leader' : 'alone');
    else this.#withdrawIfUnneeded();
  }

  onDeposed(): void {
    this.#leader?.close();
    this.#leader = undefined;
    this.#dropLostLeader();
    if (this.#election.page) this.#listener.onRoleChange('follower');
  }

  onLeaderSeen(term: number): void {
    if (this.#connection?.term !== term) this.#dropLostLeader();
    const { page } = this.#election;
    if (this.#wantsSocket && !this.#connection && page) this.#connectToOtherTab(page, term);
  }

  onCaughtUp(): void {
    this.#leader?.onCaughtUp();
    this.#listener.onCaughtUp();
  }

  onTabMessage(data: Record<string, unknown>): void {
    const message = decodeGroupMessage(data);
    switch (message?.type) {
      case MessageType.Hello:
        return this.#announceSocket();
      case MessageType.Reset:
        // This tab may already have found the same reset in the storage.
        if (message.resetAt === this.resetLog.lastKnown) return;
        this.resetLog.lastKnown = Math.max(this.resetLog.lastKnown, message.resetAt);
        return this.#applyReset();
      case MessageType.Reconnect:
        // If the sender had not yet heard of the latest reset, its message must not undo that reset.
        if (message.resetAt >= this.resetLog.lastKnown) this.#listener.onReconnect();
        return;
      case MessageType.Join:
        return this.#leader?.whenUpToDate(() => this.#onJoin(message));
    }
  }

  // The connection to the leader

  #connectToOwnLeader(leader: Leader): void {
    const [followerPort, leaderPort] = createLocalPorts();
    const connection = this.#openConnection(leader.term, followerPort);
    const follower = leader.addFollower(leaderPort, { isLocal: true, wantsNewSocket: this.#wantsNewSocket });
    connection.scope.add(() => leader.removeFollower(follower));
    this.#wantsNewSocket = false;
  }

  /**
   * Opens a new channel, and asks the leader to listen on it. A BroadcastChannel has no close event, so this tab also
   * holds a lock with the channel's name, and the leader requests that lock in `#onJoin`. The leader is granted it when
   * this tab leaves or crashes. `Join` is sent only once the lock is held, or the leader would get the lock at once.
   */
  #connectToOtherTab(page: PageWithLocks, term: number): void {
    const connectionId = randomId();
    const channelName = connectionChannelName(this.name, connectionId);
    const connection = this.#openConnection(term, new page.Channel(channelName));
    const sendJoin = (): void => {
      this.#broadcast({ type: MessageType.Join, term, connectionId, wantsNewSocket: this.#wantsNewSocket });
      this.#wantsNewSocket = false;
    };
    connection.scope.add(holdLock(page.locks, channelName, { onGranted: sendJoin }));
  }

  #openConnection(term: number, port: ChannelPort): LeaderConnection {
    this.#connection = new LeaderConnection(term, port, (message) => this.#onLeaderMessage(message));
    return this.#connection;
  }

  #onLeaderMessage(message: FromLeader): void {
    // A page that has just woken may have read a stale `localStorage`, so check again before it sends anything.
    if (message.type === MessageType.Open && this.applyMissedReset()) return;
    if (message.type !== MessageType.Removed) return this.#listener.onLeaderMessage(message);

    this.#closeConnection();
    this.#listener.onLeaderMessage(message);
    if (this.#wantsSocket && !this.#connection) this.join(false);
  }

  #closeConnection(): void {
    const connection = this.#connection;
    this.#connection = undefined;
    connection?.close();
  }

  #dropLostLeader(): void {
    if (!this.#connection) return;
    this.#closeConnection();
    this.#listener.onLeaderLost();
  }

  // As the leader

  /** The leader's half of `#connectToOtherTab`. */
  #onJoin({ term, connectionId, wantsNewSocket }: JoinMessage): void {
    const { page } = this.#election;
    const leader = this.#leader;
    if (!page || leader?.term !== term) return;
    const channelName = connectionChannelName(this.name, connectionId);
    const follower = leader.addFollower(new page.Channel(channelName), { isLocal: false, wantsNewSocket });
    follower.scope.add(holdLock(page.locks, channelName, { onGranted: () => leader.removeFollower(follower) }));
  }

  /** Returns false if the socket may belong to another user than the group's, so that no tab may use it. */
  #mayShareSocket(): boolean {
    return this.#listener.stopLeadingUnlessSameName() && !this.applyMissedReset();
  }

  /** Brings back the tabs that were reset or gave up, if this tab is the leader and has a socket. */
  #announceSocket(): void {
    const leader = this.#leader;
    leader?.whenUpToDate(() => {
      if (leader.hasSocket) this.broadcastReconnect();
    });
  }

  #withdrawIfUnneeded(): void {
    if (!this.#wantsSocket && !this.#leader?.hasFollowers) this.#election.withdraw();
  }

  // Resets and broadcasts

  #applyReset(): void {
    this.#abort();
    this.#listener.onReset();
  }

  /** Leaves and stops leading. Whatever has not been sent is discarded, because its user has logged out. */
  #abort(): void {
    const connection = this.#connection;
    const leader = this.#leader;
    this.#connection = undefined;
    this.#leader = undefined;
    this.#wantsSocket = false;
    this.#wantsNewSocket = false;
    leader?.abort();
    connection?.abort();
    this.#election.withdraw();
  }

  #broadcast(message: GroupMessage): void {
    this.#election.broadcast(encodeGroupMessage(message, this.resetLog.lastKnown));
  }
}
