import { BehaviorSubject, distinctUntilChanged, map, type Observable } from 'rxjs';
import {
  type ConnectorStatus,
  linkOf,
  type RawSocket,
  type SocketClose,
  SocketError,
  type SocketEvents,
  type SocketTarget,
  type WebSocketConnector,
  WebSocketConnectorBase,
  type WebSocketOptions,
  WebSocketState as State,
} from '../connector/index.js';
import { findPageWithLocks, watchPageSleep } from '../election/index.js';
import { deserializeError } from '../rpc/index.js';
import { RESOLVED } from '../support/promises.js';
import type { Release } from '../support/RefCount.js';
import { runInZone, runOutsideZone } from '../support/Zone.js';
import type { TopicHooks } from '../topics/index.js';
import { type ClosedMessage, type FromLeader, MessageType } from './protocol.js';
import { TabGroup, type TabOwner } from './TabGroup.js';
import { TabSocket } from './TabSocket.js';
import { TabTopicRegistry } from './TabTopicRegistry.js';
import type { SharedConnector, TabRole } from './types.js';

/** An ordinary connector, whose sockets and attempts mirror the leader's. */
export class TabConnector extends WebSocketConnectorBase implements SharedConnector {
  readonly role$: Observable<TabRole>;
  readonly #owner: TabOwner;
  readonly #askName: () => string;
  readonly #role: BehaviorSubject<TabRole>;
  readonly #unwatchPage: Release;
  #tab: TabGroup;
  #asleep = false;
  /** The latest, until the leader ends it. One that this tab has ended is followed by a new seat. */
  #socket: TabSocket | undefined;
  /** The leader's last word on its retries. */
  #retry: Pick<ClosedMessage, 'attempt' | 'retryAt'> = {};
  #wanted = false;
  #redial = false;
  /** What has closed it until further notice. Another tab's `reconnect()` does not undo this one's `disconnect()`. */
  #closedBy: 'disconnect' | 'reset' | undefined;

  constructor(own: WebSocketConnector, askName: () => string, takeoverMs: number) {
    const { idleTimeoutMs, timeoutMs, sendBufferBytes, zone } = linkOf(own).settings ?? {};
    const options: WebSocketOptions = {
      idleTimeoutMs,
      timeoutMs,
      sendBufferBytes,
      zone,
      maxMessageBytes: Infinity,
      reconnectAfterMs: () => Math.max(0, (this.#retry.retryAt ?? 0) - Date.now()),
    };
    super('ws://tabs.invalid', options);
    const hooks: TopicHooks = {
      write: (frame, handle) => this.#socket?.write(frame, handle),
      createTopicRegistry: (link, options) => new TabTopicRegistry(link, options, () => this.#socket),
      requireExclusive(feature) {
        throw new TypeError(`${feature} cannot be used on a socket that is shared across tabs: give it its own`);
      },
      // The leader times the attempts.
      connectTimeoutMs: Infinity,
    };
    Object.assign(linkOf(this).hooks, hooks);
    const host = findPageWithLocks();
    this.#askName = askName;
    this.#role = new BehaviorSubject<TabRole>(host ? 'follower' : 'alone');
    this.role$ = this.#role.pipe(distinctUntilChanged());
    this.#owner = {
      host,
      takeoverMs,
      zone,
      own,
      hear: (notice) => this.#hear(notice),
      unseated: () => this.#unseated(new SocketError('CONNECTION_LOST', 'The tab that held the socket has changed')),
      roleChanged: (role) => runInZone(zone, () => this.#role.next(role)),
      wasReset: () => void this.#reset(),
      wasReconnected: () => {
        const waits = this.#closedBy ? this.#closedBy === 'reset' : this.activeVirtualConnections;
        if (waits && !this.#wanted && !this.wasDisposed && this.#hasSameName()) void this.#reconnect();
      },
      checkName: () => this.#checkName(),
    };
    this.#tab = runOutsideZone(zone, () => new TabGroup(askName(), this.#owner));
    this.#unwatchPage = runOutsideZone(zone, () =>
      watchPageSleep(host, (awake) => (awake ? this.#awake() : this.#sleep())),
    );
    const withRetry = (status: ConnectorStatus): ConnectorStatus => {
      const { attempt = status.attempt, retryAt = status.retryAt } = status.attempt ? this.#retry : {};
      return { ...status, attempt, ...(status.retryAt && { retryAt }) };
    };
    Object.assign(this, { status$: this.status$.pipe(map(withRetry)) });
    this.state$.subscribe((state) => {
      if (state === State.Connecting) this.#closedBy = undefined;
      if (state !== State.Disconnected || !this.#wanted) return;
      this.#wanted = false;
      this.#retry = {};
      this.#tab.leave();
    });
  }

  override reconnect(): Promise<void> {
    this.#redial = true;
    return this.#reconnect();
  }

  override async disconnect(code?: number, reason?: string): Promise<void> {
    const closing = super.disconnect(code, reason);
    if (this.state === State.Disconnecting || this.state === State.Disconnected) this.#closedBy = 'disconnect';
    return closing;
  }

  override reset(): Promise<void> {
    if (this.wasDisposed) return RESOLVED;
    this.#tab.reset();
    // The tabs of the user that this one would dial for next are logged out too.
    const name = this.#nameOrNone();
    if (name && !this.#asleep && this.#moveTo(name)) this.#tab.reset();
    return this.#reset();
  }

  protected openSocket(_target: SocketTarget, events: SocketEvents): RawSocket {
    const replaced = this.#socket;
    const socket: TabSocket = new TabSocket(
      events,
      linkOf(this),
      (notice) => socket === this.#socket && this.#tab.post(notice),
    );
    this.#socket = socket;
    replaced?.events.close({ code: 1000 });
    try {
      if (!this.#wanted || replaced || this.#redial || !this.#hasSameName()) this.#sit();
    } catch (error) {
      events.close({ error, final: true });
    }
    return socket;
  }

  protected override async _onDisposeAsync(): Promise<void> {
    await super._onDisposeAsync();
    this.#unwatchPage();
    this.#tab.close();
    this.#role.complete();
    await this.#owner.own.disposeAsync();
  }

  #reconnect(): Promise<void> {
    return super.reconnect();
  }

  #reset(): Promise<void> {
    const closing = super.reset();
    if (this.#closedBy !== 'disconnect') this.#closedBy = 'reset';
    this.#socket?.events.close({ code: 1000 });
    return closing;
  }

  /** A function may throw while nobody is logged in. */
  #nameOrNone(): string | undefined {
    try {
      return this.#askName();
    } catch {
      return undefined;
    }
  }

  #hasSameName(): boolean {
    return this.#nameOrNone() === this.#tab.name;
  }

  /** A socket that was dialled under another name is another user's, and no tab of this name may have it. */
  #checkName(): boolean {
    if (this.#hasSameName()) return true;
    const { name, resets } = this.#tab;
    this.#tab.close();
    this.#tab = new TabGroup(name, this.#owner, resets);
    if (this.#wanted) void this.#reconnect();
    return false;
  }

  #moveTo(name: string): boolean {
    if (name === this.#tab.name) return false;
    this.#tab.close();
    this.#tab = runOutsideZone(this.#owner.zone, () => new TabGroup(name, this.#owner));
    return true;
  }

  #sit(): void {
    this.#wanted = true;
    if (this.#asleep) return;
    this.#moveTo(this.#askName());
    const redial = this.#redial;
    this.#redial = false;
    if (redial) this.#tab.announceReconnect();
    this.#tab.sit(redial);
  }

  #sleep(): void {
    this.#asleep = true;
    this.#tab.close();
    this.#owner.roleChanged('follower');
    this.#owner.unseated();
  }

  /** A name that has changed meanwhile is another user's. */
  #awake(): void {
    const { name, resets } = this.#tab;
    this.#asleep = false;
    this.#tab = new TabGroup(name, this.#owner, resets);
    if (!this.#hasSameName()) void this.#reset();
    else if (!this.#tab.catchUp() && this.#wanted) this.#sit();
  }

  #hear(notice: FromLeader): void {
    if (notice.type === MessageType.Error) return this.#socket?.events.error(deserializeError(notice.error));
    if (notice.type === MessageType.Removed) return this.#unseated(deserializeError(notice.error));
    if (
      notice.type !== MessageType.Open &&
      notice.type !== MessageType.Closed &&
      notice.type !== MessageType.Connecting
    )
      return this.#socket?.onMessage(notice);
    // The leader's retry wait is over, and so must this tab's be.
    this.wake();
    if (notice.type === MessageType.Open) this.#socket?.onOpen(notice.serial, notice.protocol);
    else if (notice.type === MessageType.Closed)
      this.#end({ ...notice, error: notice.error && deserializeError(notice.error) }, notice);
  }

  /** An attempt goes on at the next leader. */
  #unseated(error: Error): void {
    if (this.#socket?.hasOpened) this.#end({ error }, {});
    else this.wake();
  }

  #end(close: SocketClose, retry: Pick<ClosedMessage, 'attempt' | 'retryAt'>): void {
    const socket = this.#socket;
    this.#socket = undefined;
    this.#retry = retry;
    socket?.events.close(close);
    // A hidden tab's timer could take a second.
    if (!retry.retryAt) this.wake();
  }
}
