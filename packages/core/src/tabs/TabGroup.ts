import type { WebSocketConnector } from '../connector/index.js';
import { Election, type ElectionListener, holdLock, type PageWithLocks } from '../election/index.js';
import { Timer } from '../support/Timer.js';
import type { ZoneLike } from '../support/Zone.js';
import { Leader } from './leader/Leader.js';
import { LeaderClient } from './LeaderClient.js';
import {
  connectionChannelName,
  decodeGroupMessage,
  encodeGroupMessage,
  groupChannelName,
  type GroupMessage,
  type JoinMessage,
  type LeaderEvent,
  MessageType,
  type ToLeader,
} from './protocol.js';
import { ResetLog } from './ResetLog.js';
import type { TabRole } from './types.js';

/**
 * A leader that gets a socket invites the tabs that were reset or gave up to connect again. If this tab called
 * `reconnect()` or was itself invited, those tabs have just had an invitation, so it sends the next one only if the
 * socket is still open after this delay. Otherwise a server that closes every socket at once would make the tabs invite
 * each other for ever.
 */
const REPEAT_INVITATION_DELAY_MS = 1000;

/**
 * Why a tab joins the leader.
 * - `start`: its application has begun to need the socket, or has called `reconnect()` under a new name.
 * - `reconnect`: its application has called `reconnect()`, so every tab gets a new socket.
 * - `invited`: it was reset or gave up, and another tab has connected since.
 * - `rejoin`: it already wanted the socket.
 */
export type JoinReason = 'start' | 'reconnect' | 'invited' | 'rejoin';

export interface TabGroupOptions {
  readonly page: PageWithLocks | undefined;
  /** The connector that has the real socket while this tab is the leader. */
  readonly connector: WebSocketConnector;
  readonly takeoverMs: number;
  readonly zone: ZoneLike | undefined;
}

/** The events of a {@link TabGroup}. */
export interface TabGroupListener {
  onLeaderMessage(message: LeaderEvent): void;
  /** The leader that this tab was connected to has gone. The group connects to the next leader by itself. */
  onLeaderLost(): void;
  /** This tab was blocked, and may now send again. */
  onLeaderConfirmed(): void;
  onRoleChange(role: TabRole): void;
  /** Another tab has called `reset()`. */
  onReset(): void;
  /** This tab is invited to connect again, because another tab has called `reconnect()` or the leader has a socket. */
  onInvitation(): void;
  /**
   * Is called when this tab's real socket opens. If the name has changed, the tab leaves the group and returns true.
   */
  leaveIfNameChanged(): boolean;
}

/**
 * This tab's membership of the group of tabs that use one name. It lasts until the page sleeps or the name changes.
 *
 * It always listens for the group's resets and invitations. Between `join()` and `leave()` it is also a candidate in
 * the election, and keeps its {@link LeaderClient} connected to whichever tab is the leader. While that is this tab, it
 * runs the {@link Leader}.
 */
export class TabGroup implements ElectionListener {
  readonly name: string;
  readonly resetLog: ResetLog;
  readonly #options: TabGroupOptions;
  readonly #listener: TabGroupListener;
  readonly #election: Election;
  readonly #client: LeaderClient;
  readonly #invitationTimer: Timer;
  /** Set while this tab is the leader. */
  #leader: Leader | undefined;
  #wantsSocket = false;
  #wereOthersInvited = false;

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
    this.#invitationTimer = new Timer(options.zone);
    this.#election = new Election(options.page, groupChannelName(name), options, this);
    this.#client = new LeaderClient(name, this.#election, {
      onMessage: (message) => this.#onLeaderMessage(message),
      onRejoinNeeded: () => this.#connectIfNeeded(),
      broadcastJoin: (message) => this.#broadcast(message),
    });
    this.#broadcast({ type: MessageType.Hello });
  }

  // Commands

  /** Connects to the leader, in place of any current connection. */
  join(reason: JoinReason): void {
    this.#wantsSocket = true;
    if (reason !== 'rejoin') {
      this.#wereOthersInvited = reason !== 'start';
      this.#client.turns.start(reason !== 'invited');
    }
    if (reason === 'reconnect') this.#client.wantsNewSocket = true;
    this.#client.disconnect();
    this.#connectIfNeeded();
    // Invite the others only now that this tab has requested the lock, so that it is the first to try.
    if (reason === 'reconnect') this.#broadcast({ type: MessageType.Invitation });
  }

  /** Stops using the socket. If this tab is the leader, it stays the leader until the other tabs have left too. */
  leave(): void {
    this.#wantsSocket = false;
    this.#client.wantsNewSocket = false;
    this.#client.disconnect();
    this.#withdrawIfUnneeded();
  }

  postToLeader(message: ToLeader): void {
    this.#client.post(message);
  }

  /** Makes sure that what has been posted reaches the leader, even if this group is closed in the same tick. */
  deliverNow(): void {
    this.#client.deliverNow();
  }

  /**
   * After a block, another tab may have become the leader, so frames are held until `onLeaderConfirmed`. That goes for
   * a leader with no other follower too, because a tab may have opened and taken over during the block.
   *
   * A tab that `isClosing` could not send them later, so it sends them to the leader that it last knew. It does not if
   * the user has logged out during the block, because the reset must fail that work.
   */
  maySend(isClosing: boolean): boolean {
    return this.#election.isLeaderConfirmed() || (isClosing && !this.resetLog.hasMissedReset);
  }

  /**
   * The page has become visible. If this tab is waiting for a socket, it makes an attempt without waiting for a retry.
   */
  onVisible(): void {
    if (this.#wantsSocket) this.#client.onVisible();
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
    // The other tabs may have reconnected since. If so, their leader answers this with `Invitation`.
    this.#broadcast({ type: MessageType.Hello });
    return true;
  }

  close(): void {
    this.#wantsSocket = false;
    this.#client.disconnect();
    this.#election.close();
  }

  // Election events

  onElected(term: number): void {
    const leader = new Leader(term, {
      connector: this.#options.connector,
      election: this.#election,
      zone: this.#options.zone,
      inheritedRetry: this.#client.turns.onElected(),
      verifyUserOrStop: () => this.#verifyUserOrStop(),
      onSocketShared: () => this.#onSocketShared(),
      onAttemptDue: () => this.#withdrawIfOnlyServing(),
      onEmpty: () => this.#withdrawIfUnneeded(),
    });
    this.#leader = leader;
    this.#dropLostLeader();
    // That ran the application's subscribers, which may have joined, left, or ended this term with a reset.
    if (this.#leader !== leader) return;
    this.#connectIfNeeded();
    if (this.#wantsSocket) this.#listener.onRoleChange(this.#election.page ? 'leader' : 'alone');
    else this.#withdrawIfUnneeded();
  }

  onDeposed(): void {
    // Read this first, because the application's subscribers may close the group.
    const isAlone = !this.#election.page;
    this.#invitationTimer.stop();
    this.#leader?.close();
    this.#leader = undefined;
    this.#dropLostLeader();
    if (!isAlone) this.#listener.onRoleChange('follower');
  }

  onLeaderSeen(term: number): void {
    if (this.#client.term !== term) this.#dropLostLeader();
    const { page } = this.#election;
    if (this.#wantsSocket && !this.#client.term && page) this.#client.connectToOtherTab(page, term);
    // A leader that loses its lock requests it again automatically. If this tab does not need the socket, and was only
    // leading for the other tabs, that request must be cancelled.
    else this.#withdrawIfUnneeded();
  }

  onLeaderConfirmed(): void {
    this.#leader?.onLeaderConfirmed();
    this.#listener.onLeaderConfirmed();
  }

  onTabMessage(data: Record<string, unknown>): void {
    const message = decodeGroupMessage(data);
    switch (message?.type) {
      case MessageType.Hello:
        return this.#inviteToSocket();
      case MessageType.Reset:
        // This tab may already have found the same reset in the storage.
        if (message.resetAt === this.resetLog.lastKnown) return;
        this.resetLog.lastKnown = Math.max(this.resetLog.lastKnown, message.resetAt);
        return this.#applyReset();
      case MessageType.Invitation:
        // This travels on another channel than `Closed`, so it may announce a socket that has already closed.
        if (message.socket !== undefined && message.socket <= this.#client.closedSerial) return;
        // If the sender had not yet heard of the latest reset, its message must not undo that reset.
        if (message.resetAt >= this.resetLog.lastKnown) this.#listener.onInvitation();
        return;
      case MessageType.Join:
        return this.#leader?.whenLeaderConfirmed(() => this.#onJoin(message));
    }
  }

  // The connection to the leader

  #connectIfNeeded(): void {
    if (!this.#wantsSocket || this.#client.term) return;
    // Campaigning leads to either `onElected` or `onLeaderSeen`, which makes the connection.
    if (this.#leader) this.#client.connectToOwnLeader(this.#leader);
    else this.#election.campaign();
  }

  #onLeaderMessage(message: LeaderEvent): void {
    // A page that has just woken may have read a stale `localStorage`, so check again before it sends anything.
    if (message.type === MessageType.Open && this.applyMissedReset()) return;
    this.#listener.onLeaderMessage(message);
  }

  #dropLostLeader(): void {
    if (!this.#client.term) return;
    this.#client.disconnect();
    this.#listener.onLeaderLost();
  }

  // As the leader

  /** The leader's half of `LeaderClient.connectToOtherTab`. */
  #onJoin({ term, connectionId, wantsNewSocket, takesTurns }: JoinMessage): void {
    const { page } = this.#election;
    const leader = this.#leader;
    if (!page || leader?.term !== term) return;
    const channelName = connectionChannelName(this.name, connectionId);
    const follower = leader.addFollower(
      takesTurns ? 'takesTurns' : 'legacy',
      new page.Channel(channelName),
      wantsNewSocket,
    );
    follower.scope.add(holdLock(page.locks, channelName, { onGranted: () => leader.removeFollower(follower) }));
  }

  /** If the new socket may belong to another user than the group's, stops leading and returns false. */
  #verifyUserOrStop(): boolean {
    return !this.#listener.leaveIfNameChanged() && !this.applyMissedReset();
  }

  #onSocketShared(): void {
    if (this.#wereOthersInvited) this.#invitationTimer.start(REPEAT_INVITATION_DELAY_MS, () => this.#inviteToSocket());
    else this.#inviteToSocket();
  }

  /** Brings back the tabs that were reset or gave up, if this tab is the leader and has a socket. */
  #inviteToSocket(): void {
    const leader = this.#leader;
    leader?.whenLeaderConfirmed(() => {
      const socket = leader.socketSerial;
      if (socket) this.#broadcast({ type: MessageType.Invitation, socket });
    });
  }

  /** A tab that does not need the socket would not dial if it were alone, so it leaves dialling to a tab that does. */
  #withdrawIfOnlyServing(): void {
    if (!this.#wantsSocket) this.#election.withdraw();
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
    const leader = this.#leader;
    this.#leader = undefined;
    this.#wantsSocket = false;
    this.#client.wantsNewSocket = false;
    leader?.abort();
    this.#client.abort();
    this.#election.withdraw();
  }

  #broadcast(message: GroupMessage): void {
    this.#election.broadcast(encodeGroupMessage(message, this.resetLog.lastKnown));
  }
}
