import { BehaviorSubject, distinctUntilChanged, map, type Observable } from 'rxjs';
import {
  type AbortOptions,
  type ConnectorStatus,
  type Link,
  linkOf,
  type PendingSend,
  type RawSocket,
  type SocketClose,
  SocketError,
  type SocketEvents,
  type SocketTarget,
  type WebSocketConnection,
  type WebSocketConnector,
  WebSocketConnectorBase,
  type WebSocketOptions,
  WebSocketState as State,
} from '../connector/index.js';
import { findPageWithLocks, watchBeforeUnload, watchPageSleep, watchPageVisible } from '../election/index.js';
import { deserializeError } from '../rpc/index.js';
import { RESOLVED } from '../support/promises.js';
import type { Release } from '../support/RefCount.js';
import { Scope } from '../support/Scope.js';
import { runInZone, runOutsideZone } from '../support/Zone.js';
import type { MultiplexOptions, TopicHooks } from '../topics/index.js';
import { CurrentGroup } from './CurrentGroup.js';
import { type ClosedMessage, type LeaderEvent, MessageType } from './protocol.js';
import type { JoinReason, TabGroupListener, TabGroupOptions } from './TabGroup.js';
import { TabSocket } from './TabSocket.js';
import { TabTopicRegistry } from './TabTopicRegistry.js';
import type { SharedConnector, TabRole } from './types.js';

/** The base class needs a URL, but `openSocket` ignores it. */
const UNUSED_URL = 'ws://tabs.invalid';

type RetryInfo = Pick<ClosedMessage, 'attempt' | 'retryAt'>;

/**
 * The connector that `shareAcrossTabs` returns in every tab. It is an ordinary connector whose transport is the leader:
 * each of its attempts is a {@link TabSocket}, which opens and closes when the leader's socket does.
 *
 * The leader decides when to retry and when to give up. This connector always retries, at the time that the leader has
 * announced, unless the leader says that a close is final.
 */
export class TabConnector extends WebSocketConnectorBase implements SharedConnector {
  readonly role$: Observable<TabRole>;
  /** Redeclared so that the constructor can replace it with one that shows the leader's retries. */
  declare readonly status$: Observable<ConnectorStatus>;
  readonly #currentGroup: CurrentGroup;
  readonly #groupOptions: TabGroupOptions;
  readonly #role: BehaviorSubject<TabRole>;
  readonly #pageListeners = new Scope();
  /** The latest attempt or socket. It is cleared when the leader ends it, but not when this tab does. */
  #socket: TabSocket | undefined;
  #leaderRetry: RetryInfo = {};
  /** True from the first attempt until the state is `Disconnected`. */
  #wantsSocket = false;
  /** Set if the next attempt is for `reconnect()`, or for another tab's invitation. */
  #joinReason: JoinReason | undefined;
  /** The call that closed this connector, until its next attempt. */
  #closedBy: 'disconnect' | 'reset' | undefined;
  /** This tab has reset itself since it last connected, so any work that it has now is meant for the next user. */
  #oldWorkIsCleared = false;
  /** True while the frames that were held are being sent because the page is going away. */
  #isLeavingPage = false;
  /** Set while frames are held after a block. */
  #removeUnloadListener: Release | undefined;

  readonly #groupListener: TabGroupListener = {
    onLeaderMessage: (message) => this.#onLeaderMessage(message),
    onLeaderLost: () => this.#onLeaderLost(),
    onLeaderConfirmed: () => this.#onLeaderConfirmed(),
    onRoleChange: (role) => this.#setRole(role),
    onReset: () => void this.#resetThisTab(),
    onInvitation: () => this.#onInvitation(),
    leaveIfNameChanged: () => this.#leaveIfNameChanged(),
  };

  /** `connector` has the real socket while this tab is the leader. It is disposed with this one. */
  constructor(connector: WebSocketConnector, getName: () => string, takeoverMs: number) {
    const { idleTimeoutMs, timeoutMs, sendBufferBytes, zone } = linkOf(connector).settings ?? {};
    const options: WebSocketOptions = {
      idleTimeoutMs,
      timeoutMs,
      sendBufferBytes,
      zone,
      // The leader's connector has already checked the size of each frame.
      maxMessageBytes: Infinity,
      reconnectAfterMs: () => Math.max(0, (this.#leaderRetry.retryAt ?? 0) - Date.now()),
    };
    super(UNUSED_URL, options);
    this.#installHooks();

    const page = findPageWithLocks();
    this.#groupOptions = { page, connector, takeoverMs, zone };
    this.#role = new BehaviorSubject<TabRole>(page ? 'follower' : 'alone');
    this.role$ = this.#role.pipe(distinctUntilChanged());
    this.#currentGroup = new CurrentGroup(getName, this.#groupOptions, this.#groupListener);
    runOutsideZone(zone, () => {
      this.#pageListeners.add(
        watchPageSleep(page, (awake, isLeaving) => (awake ? this.#onPageWake() : this.#onPageSleep(isLeaving))),
      );
      this.#pageListeners.add(watchPageVisible(page, () => this.#currentGroup.group.onVisible()));
    });
    this.status$ = this.status$.pipe(map((status) => this.#withLeaderRetry(status)));
    this.state$.subscribe((state) => this.#onStateChange(state));
  }

  override connect(options?: AbortOptions): Promise<WebSocketConnection> {
    this.#applyMissedReset();
    if (this.state !== State.Connected) this.#resetIfUserChanged();
    return super.connect(options);
  }

  /** Gives every tab a new socket. If the name has changed, it only moves this tab to the new name's socket. */
  override reconnect(): Promise<void> {
    this.#applyMissedReset();
    this.#resetIfUserChanged();
    this.#joinReason = this.#currentGroup.nameMatchesGroup ? 'reconnect' : 'start';
    return this.#reconnectThisTab();
  }

  /** Affects only this tab. */
  override async disconnect(code?: number, reason?: string): Promise<void> {
    const closing = super.disconnect(code, reason);
    if (this.state === State.Disconnecting || this.state === State.Disconnected) this.#closedBy = 'disconnect';
    return closing;
  }

  /** Resets every tab of the name that this tab last connected under, or of its current name if it never has. */
  override reset(): Promise<void> {
    if (this.wasDisposed) return RESOLVED;
    this.#currentGroup.resetGroup();
    this.#oldWorkIsCleared = true;
    return this.#resetThisTab();
  }

  protected openSocket(_target: SocketTarget, events: SocketEvents): RawSocket {
    const replaced = this.#socket;
    const socket: TabSocket = new TabSocket(events, linkOf(this), {
      post: (message) => {
        if (socket === this.#socket) this.#currentGroup.group.postToLeader(message);
      },
      maySend: () => this.#maySend(),
    });
    this.#socket = socket;
    // A replaced socket gets no more messages from the leader, so it could not finish its close by itself.
    replaced?.events.close({ code: 1000 });
    // During a retry, the waiting work may have begun under an earlier name, and must be reset if the name has changed.
    // A first attempt needs no such check, because the work that started it began under the current name.
    if (this.#wantsSocket && this.#resetAndReconnectIfUserChanged()) return socket;
    try {
      // If the leader ended the last socket, this attempt only has to wait for the leader's next `Open`. If this tab
      // ended it, the tab must join again. That makes the leader drop its old calls and topics, and send a new `Open`.
      if (!this.#wantsSocket || replaced || this.#joinReason || !this.#currentGroup.nameMatchesGroup) this.#join();
    } catch (error) {
      events.close({ error, final: true });
    }
    return socket;
  }

  protected override async _onDisposeAsync(): Promise<void> {
    await super._onDisposeAsync();
    this.#pageListeners.close();
    this.#stopWatchingUnload();
    this.#currentGroup.group.close();
    this.#role.complete();
    await this.#groupOptions.connector.disposeAsync();
  }

  #installHooks(): void {
    const hooks: TopicHooks = linkOf(this).hooks;
    hooks.write = (frame, handle): PendingSend => this.#socket?.write(frame, handle);
    hooks.createTopicRegistry = <Out, In, Key>(
      link: Link<Out, In>,
      options: MultiplexOptions<Out, In, Key>,
    ): TabTopicRegistry<Out, In, Key> => new TabTopicRegistry(link, options, () => this.#socket);
    hooks.requireExclusive = (feature): never => {
      throw new TypeError(`${feature} cannot be used on a socket that is shared across tabs: give it its own socket`);
    };
    // The leader's connector applies the timeout to each real attempt.
    hooks.connectTimeoutMs = Infinity;
  }

  // This tab's state

  #join(): void {
    const reason = this.#joinReason ?? (this.#wantsSocket ? 'rejoin' : 'start');
    this.#wantsSocket = true;
    const group = this.#currentGroup.enter();
    this.#oldWorkIsCleared = false;
    // A page that is asleep joins when it wakes.
    if (this.#currentGroup.asleep) return;
    this.#joinReason = undefined;
    group.join(reason);
  }

  #onStateChange(state: State): void {
    if (state === State.Connecting) this.#closedBy = undefined;
    if (state === State.Disconnected && this.#wantsSocket) {
      this.#wantsSocket = false;
      this.#leaderRetry = {};
      this.#currentGroup.group.leave();
      this.#stopWatchingUnload();
    }
  }

  /**
   * A tab that calls `reset()` may crash before its broadcast goes out. This tab would then find that reset only when
   * its next socket opens, and would reject a `connect()` that was made long after the reset. So it looks first.
   */
  #applyMissedReset(): void {
    if (!this.wasDisposed && !this.#currentGroup.asleep) this.#currentGroup.group.applyMissedReset();
  }

  #reconnectThisTab(): Promise<void> {
    return super.reconnect();
  }

  #resetThisTab(): Promise<void> {
    const closing = super.reset();
    if (this.#closedBy !== 'disconnect') this.#closedBy = 'reset';
    // The connection to the leader has gone, so the `Ack` that would finish the close cannot come.
    this.#socket?.events.close({ code: 1000 });
    return closing;
  }

  /** A tab comes back if it was reset, or if it gave up and still has users. Its own `disconnect()` is never undone. */
  #onInvitation(): void {
    if (this.#wantsSocket || this.wasDisposed || this.#closedBy === 'disconnect') return;
    const isWaiting = this.#closedBy === 'reset' || this.activeVirtualConnections > 0;
    if (!isWaiting || !this.#currentGroup.nameMatchesGroup) return;
    this.#joinReason = 'invited';
    void this.#reconnectThisTab();
  }

  #setRole(role: TabRole): void {
    runInZone(this.#groupOptions.zone, () => this.#role.next(role));
  }

  /** While reconnecting, replaces this connector's own attempt number and retry time with the leader's. */
  #withLeaderRetry(status: ConnectorStatus): ConnectorStatus {
    const leaderRetry = status.attempt ? this.#leaderRetry : {};
    const attempt = leaderRetry.attempt ?? status.attempt;
    if (!status.retryAt) return { ...status, attempt };
    return { ...status, attempt, retryAt: leaderRetry.retryAt ?? status.retryAt };
  }

  // Following the leader

  #onLeaderMessage(message: LeaderEvent): void {
    // The first three cases show that the leader's retry delay is over. `wake()` ends this tab's delay too, so that it
    // has an attempt for the message to apply to.
    switch (message.type) {
      case MessageType.Connecting:
        return this.wake();
      case MessageType.Open:
        if (this.#resetAndReconnectIfUserChanged()) return;
        this.wake();
        return this.#socket?.onOpen(message.serial, message.protocol);
      case MessageType.Closed: {
        this.wake();
        const { code, reason, final, attempt, retryAt } = message;
        const error = message.error ? deserializeError(message.error) : undefined;
        return this.#endSocket({ code, reason, error, final }, { attempt, retryAt });
      }
      case MessageType.Error:
        return this.#socket?.events.error(deserializeError(message.error));
      case MessageType.Removed:
        return this.#onLeaderLost(deserializeError(message.error));
      default:
        return this.#socket?.onMessage(message);
    }
  }

  /** An open socket is lost. An attempt does not fail, but carries on with the next leader. */
  #onLeaderLost(error: Error = new SocketError('CONNECTION_LOST', 'The tab that held the socket has changed')): void {
    if (this.#socket?.hasOpened) this.#endSocket({ error }, {});
    else this.wake();
  }

  #endSocket(close: SocketClose, leaderRetry: RetryInfo): void {
    const socket = this.#socket;
    this.#socket = undefined;
    this.#leaderRetry = leaderRetry;
    socket?.events.close(close);
    // Do not wait for a retry timer of 0 ms. In a hidden tab it could take a second.
    if (!leaderRetry.retryAt) this.wake();
  }

  // Changing users

  /** If the name has changed, fails the work that was begun under the old name, and returns true. */
  #resetIfUserChanged(): boolean {
    if (this.wasDisposed || this.#oldWorkIsCleared || !this.#currentGroup.hasChangedUser) return false;
    this.#oldWorkIsCleared = true;
    this.#wantsSocket = false;
    this.#leaderRetry = {};
    if (!this.#currentGroup.asleep) this.#currentGroup.leaveElection();
    void this.#resetThisTab();
    return true;
  }

  /** Like `#resetIfUserChanged()`, and then connects under the new name. */
  #resetAndReconnectIfUserChanged(): boolean {
    if (!this.#resetIfUserChanged()) return false;
    // The reset ran the application's subscribers, which may have connected or disconnected.
    if (this.#closedBy === 'reset') void this.#reconnectThisTab();
    return true;
  }

  /**
   * The leader's connector retries by itself, with this tab's current credentials. If the name has changed, its new
   * socket belongs to another user, and the old name's tabs must not get it. So this tab stops leading them, and
   * returns true.
   */
  #leaveIfNameChanged(): boolean {
    if (this.#currentGroup.nameMatchesGroup) return false;
    this.#currentGroup.leaveElection();
    if (this.#wantsSocket && !this.#resetAndReconnectIfUserChanged()) void this.#reconnectThisTab();
    return true;
  }

  // Holding frames after a block

  /**
   * After `window.close()`, a frame that is sent at `pagehide` no longer reaches the server, so held frames are sent at
   * `beforeunload` too. That listener exists only while frames are held, because it can keep a page out of the
   * back/forward cache.
   */
  #maySend(): boolean {
    const isClosing = this.#isLeavingPage || this.state === State.Disconnecting || this.state === State.Disposing;
    if (this.#currentGroup.group.maySend(isClosing)) return true;
    this.#removeUnloadListener ??= watchBeforeUnload(this.#groupOptions.page, () => this.#sendHeldFrames());
    return false;
  }

  #onLeaderConfirmed(): void {
    this.#stopWatchingUnload();
    this.#socket?.events.drain();
  }

  /** The page may never run again, so frames that were held must go out now. */
  #sendHeldFrames(): void {
    this.#isLeavingPage = true;
    this.#socket?.events.drain();
    this.#isLeavingPage = false;
    this.#currentGroup.group.deliverNow();
  }

  #stopWatchingUnload(): void {
    this.#removeUnloadListener?.();
    this.#removeUnloadListener = undefined;
  }

  // Page sleep

  /** To this tab's users, sleeping looks like a lost socket. */
  #onPageSleep(isLeaving: boolean): void {
    const hasHeldFrames = !!this.#removeUnloadListener;
    if (isLeaving && hasHeldFrames) this.#sendHeldFrames();
    this.#stopWatchingUnload();
    this.#currentGroup.sleep();
    this.#setRole('follower');
    this.#onLeaderLost();
  }

  /** If the name changed or the group was reset meanwhile, this tab's waiting work is that of a user who has left. */
  #onPageWake(): void {
    this.#currentGroup.wake();
    if (this.#currentGroup.group.applyMissedReset()) return;
    if (this.#currentGroup.currentName === undefined) return void this.#resetThisTab();
    if (this.#wantsSocket && !this.#resetAndReconnectIfUserChanged()) this.#join();
    // A page that is restored from the back/forward cache becomes visible before it wakes.
    if (this.#groupOptions.page?.document?.visibilityState === 'visible') this.#currentGroup.group.onVisible();
  }
}
