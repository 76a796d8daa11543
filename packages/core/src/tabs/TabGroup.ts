import type { WebSocketConnector } from '../connector/index.js';
import { Election, type ElectionListener, holdLock, type PageWithLocks } from '../election/index.js';
import { Scope } from '../support/Scope.js';
import type { ZoneLike } from '../support/Zone.js';
import { Leader } from './leader/Leader.js';
import { LeaderConnection } from './LeaderConnection.js';
import {
  connectionChannelName,
  decodeGroupMessage,
  encodeGroupMessage,
  type FromLeader,
  groupChannelName,
  type GroupMessage,
  MessageType,
  type ToLeader,
} from './protocol.js';
import { ResetLog } from './ResetLog.js';
import type { TabRole } from './types.js';

/** What a tab needs, and whom it tells what happens. */
export interface TabOwner {
  readonly host: PageWithLocks | undefined;
  readonly takeoverMs: number;
  readonly zone: ZoneLike | undefined;
  /** The connector to lead with. */
  readonly own: WebSocketConnector;
  hear(notice: FromLeader): void;
  /** Its leader has gone, and it will be seated at the next. */
  unseated(): void;
  roleChanged(role: TabRole): void;
  wasReset(): void;
  /** Another tab has called `reconnect()`, or the leader has a socket. */
  wasReconnected(): void;
  /** Says whether the name is still this tab's. If it is not, the owner has closed the tab. */
  checkName(): boolean;
}

/** This tab among those that share one name, while its page is awake. It finds a seat, and leads when it is elected. */
export class TabGroup implements ElectionListener {
  readonly name: string;
  readonly resets: ResetLog;
  readonly #owner: TabOwner;
  readonly #election: Election;
  #hub: Leader | undefined;
  #seat: LeaderConnection | undefined;
  #wanted = false;
  /** The next seat asks for a fresh socket. */
  #redial = false;

  /** A tab that wakes brings its `resets`. */
  constructor(name: string, owner: TabOwner, resets = new ResetLog(owner.host, name)) {
    this.name = name;
    this.resets = resets;
    this.#owner = owner;
    this.#election = new Election(owner.host, groupChannelName(name), owner, this);
    this.#say({ type: MessageType.Hello });
  }

  /** Takes a new seat. With `redial`, every tab gets a fresh socket. */
  sit(redial: boolean): void {
    this.#wanted = true;
    this.#redial ||= redial;
    this.#giveUpSeat();
    if (this.#hub) this.#sitAt(this.#hub);
    else this.#election.campaign();
  }

  leave(): void {
    this.#wanted = this.#redial = false;
    this.#giveUpSeat();
    this.#withdrawIfUnneeded();
  }

  post(notice: ToLeader): void {
    this.#seat?.post(notice);
  }

  reset(): void {
    this.resets.record();
    this.#say({ type: MessageType.Reset });
    this.#dropAll();
  }

  /** Acts on a reset that this tab has slept through, and says whether there was one. */
  catchUp(): boolean {
    if (!this.resets.takeMissedReset()) return false;
    this.#obeyReset();
    this.#say({ type: MessageType.Hello });
    return true;
  }

  announceReconnect(): void {
    this.#say({ type: MessageType.Reconnect });
  }

  close(): void {
    this.#wanted = false;
    this.#giveUpSeat();
    this.#election.close();
  }

  onElected(term: number): void {
    const { own, zone } = this.#owner;
    const hub = new Leader(own, term, {
      zone,
      rivals: this.#election.countWaitingCandidates(),
      resignIfStale: (postedAt) => this.#election.resignIfStale(postedAt),
      opening: () => {
        const goesOn = this.#owner.checkName() && !this.catchUp();
        if (goesOn) this.announceReconnect();
        return goesOn;
      },
      working: () => this.#election.announceIfDue(),
      emptied: () => this.#withdrawIfUnneeded(),
    });
    this.#hub = hub;
    this.#loseSeat();
    if (this.#hub !== hub) return;
    if (this.#wanted && !this.#seat) this.#sitAt(hub);
    if (this.#wanted) this.#owner.roleChanged(this.#election.page ? 'leader' : 'alone');
    else this.#withdrawIfUnneeded();
  }

  onDeposed(): void {
    this.#hub?.close();
    this.#hub = undefined;
    this.#loseSeat();
    if (this.#election.page) this.#owner.roleChanged('follower');
  }

  onLeaderSeen(term: number): void {
    if (this.#seat?.term !== term) this.#loseSeat();
    const host = this.#election.page;
    if (this.#seat || !this.#wanted || !host) return;
    this.#newSeat(term).askFor(host, this.name, (seat) => {
      this.#say({ type: MessageType.Join, term, connectionId: seat, wantsNewSocket: this.#redial });
      this.#redial = false;
    });
  }

  onTabMessage(data: Record<string, unknown>): void {
    const message = decodeGroupMessage(data);
    if (!message) return;
    const { resetAt } = message;
    if (message.type === MessageType.Reset && resetAt !== this.resets.lastKnown) {
      this.resets.lastKnown = Math.max(this.resets.lastKnown, resetAt);
      this.#obeyReset();
    } else if (message.type === MessageType.Hello && this.#hub?.connected) this.announceReconnect();
    // One that crossed a reset must not undo it.
    else if (message.type === MessageType.Reconnect && resetAt >= this.resets.lastKnown) this.#owner.wasReconnected();
    else if (message.type === MessageType.Join && message.term === this.#hub?.term)
      this.#admit(message.connectionId, message.wantsNewSocket);
  }

  #obeyReset(): void {
    this.#dropAll();
    this.#owner.wasReset();
  }

  #admit(id: string, redial: boolean): void {
    const host = this.#election.page;
    if (!host || !this.#hub) return;
    const stay = new Scope();
    const dismiss = this.#hub.admit(new host.Channel(connectionChannelName(this.name, id)), {
      redial,
      stay,
      local: false,
    });
    stay.add(holdLock(host.locks, connectionChannelName(this.name, id), { onGranted: dismiss }));
  }

  #sitAt(hub: Leader): void {
    this.#newSeat(hub.term).takeAt(hub, this.#redial);
    this.#redial = false;
  }

  #newSeat(term: number): LeaderConnection {
    return (this.#seat = new LeaderConnection(term, (notice) => {
      // A page that has just woken may not have seen the storage's latest.
      if (notice.type === MessageType.Open && this.catchUp()) return;
      if (notice.type === MessageType.Removed) this.#giveUpSeat();
      this.#owner.hear(notice);
      if (notice.type === MessageType.Removed && this.#wanted && !this.#seat) this.sit(false);
    }));
  }

  #giveUpSeat(): void {
    const seat = this.#seat;
    this.#seat = undefined;
    seat?.leave();
  }

  #loseSeat(): void {
    if (!this.#seat) return;
    this.#giveUpSeat();
    this.#owner.unseated();
  }

  /** Nothing that is still here goes out. */
  #dropAll(): void {
    const [seat, hub] = [this.#seat, this.#hub];
    this.#seat = this.#hub = undefined;
    this.#wanted = this.#redial = false;
    hub?.abandon();
    seat?.close();
    this.#election.withdraw();
  }

  #withdrawIfUnneeded(): void {
    if (!this.#wanted && !this.#hub?.guests) this.#election.withdraw();
  }

  #say(message: GroupMessage): void {
    this.#election.broadcast(encodeGroupMessage(message, this.resets.lastKnown));
  }
}
