import type { WebSocketConnector } from '../connector/index.js';
import { Election, type ElectionListener, holdLock, type PageWithLocks } from '../election/index.js';
import { Scope } from '../support/Scope.js';
import type { ZoneLike } from '../support/Zone.js';
import { Leader } from './leader/Leader.js';
import { LeaderConnection, seatName } from './LeaderConnection.js';
import { type FromLeader, PROTOCOL, type ToLeader } from './protocol.js';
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
  readonly #group: string;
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
    this.#group = `${PROTOCOL}/${JSON.stringify(name)}`;
    this.#owner = owner;
    this.#election = new Election(owner.host, this.#group, owner, this);
    this.#say('hello');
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
    this.resets.add();
    this.#say('reset');
    this.#dropAll();
  }

  /** Acts on a reset that this tab has slept through, and says whether there was one. */
  catchUp(): boolean {
    if (!this.resets.takeMissed()) return false;
    this.#obeyReset();
    this.#say('hello');
    return true;
  }

  announceReconnect(): void {
    this.#say('reconnect');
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
    this.#newSeat(term).askFor(host, this.#group, (seat) => {
      this.#say('knock', { term, seat, redial: this.#redial });
      this.#redial = false;
    });
  }

  onTabMessage({ type, resetAt, term, seat, redial }: Record<string, unknown>): void {
    if (typeof resetAt !== 'number' || !Number.isSafeInteger(resetAt)) return;
    if (type === 'reset' && resetAt !== this.resets.known) {
      this.resets.known = Math.max(this.resets.known, resetAt);
      this.#obeyReset();
    } else if (type === 'hello' && this.#hub?.connected) this.announceReconnect();
    // One that crossed a reset must not undo it.
    else if (type === 'reconnect' && resetAt >= this.resets.known) this.#owner.wasReconnected();
    else if (type === 'knock' && term === this.#hub?.term && typeof seat === 'string') this.#admit(seat, !!redial);
  }

  #obeyReset(): void {
    this.#dropAll();
    this.#owner.wasReset();
  }

  #admit(id: string, redial: boolean): void {
    const host = this.#election.page;
    if (!host || !this.#hub) return;
    const stay = new Scope();
    const dismiss = this.#hub.admit(new host.Channel(seatName(this.#group, id)), { redial, stay, local: false });
    stay.add(holdLock(host.locks, seatName(this.#group, id), { onGranted: dismiss }));
  }

  #sitAt(hub: Leader): void {
    this.#newSeat(hub.term).takeAt(hub, this.#redial);
    this.#redial = false;
  }

  #newSeat(term: number): LeaderConnection {
    return (this.#seat = new LeaderConnection(term, (notice) => {
      // A page that has just woken may not have seen the storage's latest.
      if (notice.type === 'open' && this.catchUp()) return;
      if (notice.type === 'dismissed') this.#giveUpSeat();
      this.#owner.hear(notice);
      if (notice.type === 'dismissed' && this.#wanted && !this.#seat) this.sit(false);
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

  #say(type: 'hello' | 'reset' | 'reconnect' | 'knock', details?: object): void {
    this.#election.broadcast({ type, resetAt: this.resets.known, ...details });
  }
}
