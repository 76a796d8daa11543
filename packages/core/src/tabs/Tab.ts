import type { WebSocketConnector } from '../connector/index.js';
import { Election, holdLock, type Host, type Voter } from '../election/index.js';
import { Scope } from '../support/Scope.js';
import type { ZoneLike } from '../support/Zone.js';
import { Hub } from './leader/Hub.js';
import { type FromLeader, PROTOCOL, type ToLeader } from './notices.js';
import { Seat, seatName } from './Seat.js';
import type { TabRole } from './types.js';

/** What a tab needs, and whom it tells what happens. */
export interface TabOwner {
  readonly host: Host | undefined;
  readonly takeoverMs: number;
  readonly zone: ZoneLike | undefined;
  /** The connector to lead with. */
  readonly own: WebSocketConnector;
  hear(notice: FromLeader): void;
  /** Its leader has gone, and it will be seated at the next. */
  unseated(): void;
  roleChanged(role: TabRole): void;
  /** Another tab has called `reset()` or `reconnect()`. */
  wasReset(): void;
  wasReconnected(): void;
}

/** What a tab keeps while its page sleeps. */
export interface TabIdentity {
  readonly name: string;
  /** When it took that name. An earlier reset is not its concern. */
  readonly since: number;
  /** When the latest `reset()` was, in any tab. Every notice carries it, so that a tab that slept through one learns of it. */
  resetAt: number;
}

/** This tab among those that share one name, while its page is awake. It finds a seat, and leads when it is elected. */
export class Tab implements Voter {
  readonly identity: TabIdentity;
  readonly #group: string;
  readonly #owner: TabOwner;
  readonly #election: Election;
  #hub: Hub | undefined;
  #seat: Seat | undefined;
  #wanted = false;
  /** The next seat asks for a fresh socket. */
  #redial = false;

  constructor(identity: TabIdentity, owner: TabOwner) {
    this.identity = identity;
    this.#group = `${PROTOCOL}/${JSON.stringify(identity.name)}`;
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
    else this.#election.stand();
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
    this.identity.resetAt = Math.max(Date.now(), this.identity.resetAt + 1);
    this.#say('reset');
    this.#dropAll();
  }

  announceReconnect(): void {
    this.#say('reconnect');
  }

  close(): void {
    this.#wanted = false;
    this.#giveUpSeat();
    this.#election.close();
  }

  elected(term: number): void {
    const { own, zone } = this.#owner;
    const hub = new Hub(own, term, {
      zone,
      rivals: this.#election.rivals(),
      resignIfStale: (postedAt) => this.#election.resignIfStale(postedAt),
      emptied: () => this.#withdrawIfUnneeded(),
    });
    this.#hub = hub;
    this.#loseSeat();
    if (this.#hub !== hub) return;
    if (this.#wanted && !this.#seat) this.#sitAt(hub);
    if (this.#wanted) this.#owner.roleChanged(this.#election.host ? 'leader' : 'alone');
    else this.#withdrawIfUnneeded();
  }

  deposed(): void {
    this.#hub?.close();
    this.#hub = undefined;
    this.#loseSeat();
    if (this.#election.host) this.#owner.roleChanged('follower');
  }

  follow(term: number): void {
    if (this.#seat?.term !== term) this.#loseSeat();
    const { host } = this.#election;
    if (this.#seat || !this.#wanted || !host) return;
    this.#newSeat(term).askFor(host, this.#group, (seat) => {
      this.#say('knock', { term, seat, redial: this.#redial });
      this.#redial = false;
    });
  }

  heard({ type, resetAt, term, seat, redial }: Record<string, unknown>): void {
    if (typeof resetAt !== 'number' || !Number.isSafeInteger(resetAt)) return;
    if (resetAt < this.identity.resetAt && type !== 'reset') return this.#say('hello');
    if (resetAt > this.identity.resetAt || type === 'reset') this.#learnOfReset(resetAt, type === 'reset');
    if (type === 'reconnect') this.#owner.wasReconnected();
    else if (type === 'knock' && term === this.#hub?.term && typeof seat === 'string') this.#admit(seat, !!redial);
  }

  #learnOfReset(resetAt: number, firstHand: boolean): void {
    this.identity.resetAt = Math.max(this.identity.resetAt, resetAt);
    if (firstHand || resetAt > this.identity.since) {
      this.#dropAll();
      this.#owner.wasReset();
    } else if (this.#seat && !this.#hub) {
      // That was before this tab's time, but the leader will have ignored its knock.
      this.#loseSeat();
      this.#election.stand();
    }
  }

  #admit(id: string, redial: boolean): void {
    const { host } = this.#election;
    if (!host || !this.#hub) return;
    const stay = new Scope();
    const dismiss = this.#hub.admit(new host.Channel(seatName(this.#group, id)), redial, stay);
    stay.add(holdLock(host.locks, seatName(this.#group, id), { granted: dismiss }));
  }

  #sitAt(hub: Hub): void {
    this.#newSeat(hub.term).takeAt(hub, this.#redial);
    this.#redial = false;
  }

  #newSeat(term: number): Seat {
    return (this.#seat = new Seat(term, (notice) => {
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
    this.#election.post({ type, resetAt: this.identity.resetAt, ...details });
  }
}
