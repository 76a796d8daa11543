import {
  MESSAGE_TOO_BIG,
  type Socket,
  SocketError,
  type WebSocketConnector,
  type WebSocketMessage,
} from '../../connector/index.js';
import type { ChannelPort } from '../../election/index.js';
import { serializeError } from '../../rpc/index.js';
import type { Release } from '../../support/RefCount.js';
import type { Scope } from '../../support/Scope.js';
import { Timer } from '../../support/Timer.js';
import type { ZoneLike } from '../../support/Zone.js';
import { type ClosedMessage, type FromLeader, MessageType, type ToLeader } from '../protocol.js';
import { Follower, MOST_UNREAD_FRAMES } from './Follower.js';
import { SharedSocket } from './SharedSocket.js';
import { Uplink, type UplinkUser } from './Uplink.js';

/** How long a new leader waits for the other tabs, which would miss what the server says first. */
const GATHERING_MS = 300;
/** Serials start from the term, which is a time, so that they rise from one leader to the next. */
const SERIALS_PER_MS = 2048;

/** What a hub needs of its tab. */
export interface HubOwner {
  readonly zone: ZoneLike | undefined;
  /** How many other tabs want the socket. */
  readonly rivals: Promise<number>;
  resignIfStale(postedAt: unknown): boolean;
  /** A socket has opened. Says whether it may be used. If not, the hub has been ended. */
  opening(): boolean;
  working(): void;
  emptied(): void;
}

/** One term as the leader: it seats the tabs, keeps a socket open for them, and tells them how that goes. */
export class Leader implements UplinkUser {
  readonly term: number;
  readonly #connector: WebSocketConnector;
  readonly #owner: HubOwner;
  /** Each with what ends when it leaves. */
  readonly #guests = new Map<Follower, Scope>();
  readonly #gathering: Timer;
  #expected = Infinity;
  #uplink: Uplink | undefined;
  #socket: SharedSocket | undefined;
  #serial: number;
  #protocol: string | undefined;
  /** For a tab that comes during a retry wait. */
  #outage: ClosedMessage | undefined;
  #closing: { readonly code: number; readonly reason: string } = { code: 1000, reason: '' };

  constructor(connector: WebSocketConnector, term: number, owner: HubOwner) {
    this.term = term;
    this.#connector = connector;
    this.#owner = owner;
    this.#serial = Math.floor(term) * SERIALS_PER_MS;
    this.#gathering = new Timer(owner.zone);
    this.#gathering.start(GATHERING_MS, () => this.#expect(0));
    void owner.rivals.then((rivals) => this.#expect(rivals + 1));
  }

  get guests(): number {
    return this.#guests.size;
  }

  get connected(): boolean {
    return !!this.#socket;
  }

  /** Returns the means to say that the tab has gone. `stay` is closed however it goes. */
  admit(port: ChannelPort, { redial, stay, local }: { redial: boolean; stay: Scope; local: boolean }): Release {
    const behind = (): void => {
      const why = `This tab fell ${MOST_UNREAD_FRAMES} frames or 64 MiB behind the one that holds the socket`;
      this.#dismiss(guest, new SocketError('BUFFER_FULL', why));
    };
    const hear = (notice: ToLeader, postedAt: unknown): void => {
      // The leader's own tab cannot have given up on it.
      if (local || !this.#owner.resignIfStale(postedAt)) this.#hear(guest, notice);
    };
    const guest: Follower = new Follower(port, hear, behind);
    if (redial && this.#uplink) void this.#connector.reconnect();
    this.#guests.set(guest, stay);
    if (this.#socket) this.#welcome(guest, this.#socket);
    else if (this.#outage) guest.post(this.#outage);
    this.#dialIfGathered();
    return () => this.#dismiss(guest);
  }

  /** Tells the tabs that remain, if any do, to find the next leader. */
  close(): void {
    const { code, reason } = this.#closing;
    const error = serializeError(new SocketError('CONNECTION_LOST', 'The tab that held the socket has let go of it'));
    this.#tellAll({ type: MessageType.Removed, error });
    for (const guest of this.#guests.keys()) guest.flush();
    this.abandon(this.guests ? undefined : code, reason);
  }

  /** Ends, and tells no tab. With no code, what waits is not sent. */
  abandon(code?: number, reason?: string): void {
    this.#gathering.stop();
    this.#socket?.close();
    this.#socket = undefined;
    for (const guest of this.#guests.keys()) this.#remove(guest);
    this.#uplink?.stop(code, reason);
  }

  opened(socket: Socket, protocol: string | undefined): void {
    if (!this.#owner.opening()) return;
    this.#protocol = protocol;
    this.#outage = undefined;
    const shared = new SharedSocket(this.#connector, socket, ++this.#serial, this.#owner.zone);
    this.#socket = shared;
    for (const guest of this.#guests.keys()) this.#welcome(guest, shared);
  }

  received(frame: WebSocketMessage): void {
    this.#owner.working();
    this.#socket?.onServerFrame(frame, ++this.#serial);
  }

  closed(how: ClosedMessage): void {
    const culprit = how.code === MESSAGE_TOO_BIG ? this.#socket?.senderOfOversizedFrame : undefined;
    this.#socket?.close();
    this.#socket = undefined;
    this.#outage = how.retryAt ? how : undefined;
    // A tab takes a 1009 that comes with no error to be about the largest message that it sent itself.
    for (const guest of this.#guests.keys()) guest.post(guest === culprit ? { ...how, error: undefined } : how);
    if (!how.final) return;
    this.#uplink?.stop();
    this.#uplink = undefined;
  }

  dialling(): void {
    this.#outage = undefined;
    this.#tellAll({ type: MessageType.Connecting });
  }

  reported(error: Error): void {
    this.#tellAll({ type: MessageType.Error, error: serializeError(error) });
  }

  #expect(guests: number): void {
    this.#expected = Math.min(this.#expected, guests);
    this.#dialIfGathered();
  }

  #dialIfGathered(): void {
    if (this.#uplink || !this.guests || this.guests < this.#expected) return;
    this.#gathering.stop();
    this.#expected = 0;
    this.#uplink = new Uplink(this.#connector, this);
    this.#uplink.start();
  }

  #welcome(guest: Follower, socket: SharedSocket): void {
    guest.post({ type: MessageType.Open, serial: this.#serial, protocol: this.#protocol });
    socket.addFollower(guest);
  }

  #hear(guest: Follower, notice: ToLeader): void {
    if (notice.type === MessageType.ReadReport) return guest.hasRead(notice.frames, notice.length);
    if (notice.type === MessageType.Close) this.#closing = notice;
    if (this.#socket && notice.socket >= this.#socket.firstSerial) this.#socket.onFollowerMessage(guest, notice);
  }

  #dismiss(guest: Follower, why?: SocketError): void {
    if (!this.#guests.has(guest)) return;
    if (why) guest.post({ type: MessageType.Removed, error: serializeError(why) });
    guest.flush();
    this.#remove(guest);
    if (!this.guests) this.#owner.emptied();
    this.#socket?.removeFollower(guest);
    this.#closing = { code: 1000, reason: '' };
  }

  #remove(guest: Follower): void {
    guest.close();
    this.#guests.get(guest)?.close();
    this.#guests.delete(guest);
  }

  #tellAll(notice: FromLeader): void {
    for (const guest of this.#guests.keys()) guest.post(notice);
  }
}
