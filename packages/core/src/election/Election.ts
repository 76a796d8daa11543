// The election sends two messages on its BroadcastChannel. Tabs that run another release read them too, so their
// members and the lock names must not change.
// - `{ type: 'ping', at }`: a candidate asks who the leader is. `at` is the time of posting.
// - `{ type: 'leader', term }`: the leader says that it is alive.
import { isRecord } from '../support/checks.js';
import { noop } from '../support/promises.js';
import type { Release } from '../support/RefCount.js';
import { Scope } from '../support/Scope.js';
import { Timer } from '../support/Timer.js';
import type { ZoneLike } from '../support/Zone.js';
import { BlockDetector } from './BlockDetector.js';
import { countWaiting, holderOf, holdLock, isHeldByThisTab } from './holdLock.js';
import type { ChannelPort, PageWithLocks } from './page.js';

export const DEFAULT_TAKEOVER_MS = 3000;
/** How many pings a candidate sends in each `takeoverMs`. */
const PINGS_PER_TAKEOVER = 3;

/** The events of an {@link Election}. A term is one tab's period as the leader. A later term has a higher number. */
export interface ElectionListener {
  /** This tab has become the leader. */
  onElected(term: number): void;
  /** This tab is no longer the leader, because it withdrew, resigned or had its lock stolen. */
  onDeposed(): void;
  /** Another tab is the leader. This is raised again each time that tab announces itself. */
  onLeaderSeen?(term: number): void;
  /** This tab was blocked, and now knows who the leader is. See `isLeaderConfirmed()`. */
  onLeaderConfirmed?(): void;
  /** Another tab has called `broadcast()`. Any script of the origin can post to the channel, so check the members. */
  onTabMessage?(message: Record<string, unknown>): void;
}

/**
 * One tab's part in choosing a leader among the tabs that use the same name.
 *
 * Every candidate requests the same Web Lock, and the tab that holds it is the leader. When that tab withdraws, closes
 * or crashes, the browser grants the lock to the next candidate.
 *
 * A tab that hangs keeps its lock. So the other candidates ping the leader, and one of them steals the lock after
 * `takeoverMs` without an answer. The old leader may then wake, and run for a moment before it learns of the theft.
 * Three rules limit what such a stale leader can do:
 * - Candidates ignore an announcement whose term is lower than the highest that they have seen.
 * - A tab that was blocked asks the browser whether it holds the lock, before it announces itself. See
 *   `isLeaderConfirmed()`.
 * - A leader resigns when it finds that it has left a message unread for too long. See `resignIfStale()`.
 */
export class Election {
  /** Without a page this tab is alone, and wins at once. `close()` clears it, and so does a refusal of locks. */
  page: PageWithLocks | undefined;
  readonly #name: string;
  readonly #listener: ElectionListener;
  readonly #channel: ChannelPort | undefined;
  readonly #pingTimer: Timer;
  readonly #blockDetector: BlockDetector;
  readonly #pingIntervalMs: number;
  /** The shortest possible time from a ping that the leader does not answer to the theft of its lock. */
  readonly #staleAfterMs: number;
  /** Exists from `campaign()` to `withdraw()`, and releases the locks that were requested meanwhile. */
  #candidacy: Scope | undefined;
  /** Releases the leader's lock, or cancels the request for it. */
  #releaseLock: Release = noop;
  /** The lock has been granted in this candidacy. It may have been stolen since. */
  #wasGranted = false;
  /** How many other candidates there were when this tab stole the lock in this candidacy, the old leader included. */
  #candidatesAtTakeover = 0;
  /**
   * Set while this tab checks who the leader is after a block. It waits first for the browser, and then for the leader.
   */
  #leaderCheck: { waitsFor: 'browser' | 'leader' } | undefined;
  /** Set while this tab is the leader. */
  #term: number | undefined;
  #closed = false;
  #highestTermSeen = 0;
  #lastAnnouncedAt = 0;
  /** When this tab last announced itself after a silence of more than `#staleAfterMs`. */
  #longSilenceEndedAt = 0;
  /** This counts pings instead of measuring time. Otherwise a tab that was itself blocked would blame the leader. */
  #unansweredPings = 0;
  /** The client id of the tab that held the lock while those pings went unanswered. */
  #silentHolder: string | undefined;

  /** `name` is the name of both the lock and the BroadcastChannel. The tab is not a candidate until `campaign()`. */
  constructor(
    page: PageWithLocks | undefined,
    name: string,
    options: { takeoverMs: number; zone?: ZoneLike },
    listener: ElectionListener,
  ) {
    this.page = page;
    this.#name = name;
    this.#listener = listener;
    this.#pingTimer = new Timer(options.zone);
    this.#pingIntervalMs = options.takeoverMs / PINGS_PER_TAKEOVER;
    this.#staleAfterMs = options.takeoverMs * (1 - 1 / PINGS_PER_TAKEOVER);
    this.#blockDetector = new BlockDetector(this.#staleAfterMs, options.zone, () => this.#startLeaderCheck());
    this.#channel = page && new page.Channel(name);
    if (this.#channel) this.#channel.onmessage = ({ data }): void => this.#onMessage(data);
  }

  /** Makes this tab a candidate. If it already is one, this asks the leader to announce itself again. */
  campaign(): void {
    if (this.#term) return;
    if (this.#candidacy) return this.#ping();
    this.#candidacy = new Scope();
    if (!this.page) return this.#becomeLeader();
    this.#unansweredPings = 0;
    this.#blockDetector.start();
    this.#requestLock(this.page, { steal: false });
    this.#pingRepeatedly();
  }

  /** Stops being a candidate or the leader. The tab still sends and receives broadcasts. */
  withdraw(): void {
    const wasLeader = this.#term !== undefined;
    this.#pingTimer.stop();
    this.#candidacy?.close();
    this.#candidacy = undefined;
    this.#blockDetector.stop();
    this.#leaderCheck = undefined;
    this.#wasGranted = false;
    this.#candidatesAtTakeover = 0;
    this.#term = undefined;
    if (wasLeader) this.#listener.onDeposed();
  }

  close(): void {
    this.#closed = true;
    this.withdraw();
    this.page = undefined;
    this.#channel?.close();
  }

  /** Posts a message to every other tab that uses this name, whether or not it is a candidate. */
  broadcast(message: object): void {
    if (this.page) this.#channel?.postMessage(message);
  }

  /**
   * Returns false from the moment that this tab wakes from a block, until it knows who the leader is. The leader may
   * have changed meanwhile, and the messages that say so are still unread.
   *
   * This is not a pure query: the first call after a block starts a check of who holds the lock. `onLeaderConfirmed` is
   * raised when the check is done, unless this tab has withdrawn from the election by then.
   */
  isLeaderConfirmed(): boolean {
    this.#blockDetector.check();
    return !this.#leaderCheck;
  }

  /** Stops being the leader, and goes to the back of the lock's queue. */
  resign(): void {
    const wasLeaderConfirmed = this.isLeaderConfirmed();
    this.withdraw();
    // The listener may have closed the election when it was deposed.
    if (this.#closed) return;
    this.campaign();
    if (!wasLeaderConfirmed && !this.#term) this.#startLeaderCheck();
  }

  /**
   * Steals the lock from the leader of `term`, although that tab is alive. If several candidates call this for the same
   * term, only one of them steals. Choosing that candidate is asynchronous, so the takeover is dropped if a newer
   * leader has appeared in the meantime, or if `isWanted()` then returns false.
   */
  async takeOverFrom(term: number, isWanted: () => boolean): Promise<void> {
    const { page } = this;
    const candidacy = this.#candidacy;
    if (!page) return;
    const candidates = await countWaiting(page.locks, this.#name);
    if (candidacy !== this.#candidacy) return;
    this.#candidatesAtTakeover = candidates;
    this.#stealIfFirst(page, String(term), () => term === this.#highestTermSeen && isWanted());
  }

  /** How many other tabs are candidates. A leader that has just lost the lock may not have requested it again yet. */
  async countWaitingCandidates(): Promise<number> {
    const waiting = this.page ? await countWaiting(this.page.locks, this.#name) : 0;
    return Math.max(waiting, this.#candidatesAtTakeover);
  }

  /** A busy leader calls this as it works. Pings may be queued behind that work, and it must not be taken for hung. */
  announceIfDue(): void {
    if (Date.now() - this.#lastAnnouncedAt >= this.#pingIntervalMs) this.#announce();
  }

  /**
   * The leader calls this before it acts on another tab's message. The message is stale if it waited unread while this
   * tab was silent for long enough to be replaced. Its sender may have reported it as failed and moved to a new leader,
   * so it must not take effect now. In that case this tab resigns, becomes a candidate again, and returns true.
   */
  resignIfStale(postedAt: unknown): boolean {
    // If this tab has just woken, announcing records the end of its silence.
    this.announceIfDue();
    const isStale = typeof postedAt === 'number' && this.#longSilenceEndedAt - postedAt > this.#staleAfterMs;
    if (isStale && this.#term) this.resign();
    return isStale;
  }

  #onMessage(message: unknown): void {
    if (!isRecord(message) || !this.page) return;
    if (message.type === 'ping') this.#onPing(message.at);
    else if (message.type === 'leader') this.#onAnnouncement(message.term);
    else this.#listener.onTabMessage?.(message);
  }

  #requestLock({ locks }: PageWithLocks, { steal }: { steal: boolean }): void {
    this.#releaseLock();
    this.#releaseLock = holdLock(locks, this.#name, {
      steal,
      onGranted: () => this.#onGranted(),
      onStolen: () => this.resign(),
      onRefused: () => {
        // Campaign again without a page, and so win at once.
        this.page = undefined;
        this.resign();
      },
    });
    this.#candidacy?.add(this.#releaseLock);
  }

  /**
   * If this tab was blocked when the browser granted the lock, another tab may have stolen the lock since. So a tab
   * that has just been blocked checks that it still holds the lock before it becomes the leader.
   */
  #onGranted(): void {
    this.#wasGranted = true;
    if (this.isLeaderConfirmed()) this.#becomeLeader();
    else this.#startLeaderCheck();
  }

  // After a block

  /** The browser's answer arrives behind the messages that were waiting, so by then this tab has read them. */
  #startLeaderCheck(): void {
    const leaderCheck = (this.#leaderCheck = { waitsFor: 'browser' });
    const onAnswer = (holdsLock: boolean): void => {
      if (leaderCheck === this.#leaderCheck) this.#onLockChecked(holdsLock);
    };
    if (this.page) isHeldByThisTab(this.page.locks, this.#name).then(onAnswer, () => onAnswer(this.#wasGranted));
  }

  #onLockChecked(holdsLock: boolean): void {
    if (!this.#wasGranted) {
      this.#leaderCheck = { waitsFor: 'leader' };
      return this.#ping();
    }
    if (!holdsLock) return this.resign();
    this.#leaderCheck = undefined;
    if (this.#term) this.#announce();
    else this.#becomeLeader();
    this.#listener.onLeaderConfirmed?.();
  }

  // As the leader

  #becomeLeader(): void {
    // A term is the time at which it began, unless the clock is behind an earlier term. The random fraction tells apart
    // two leaders that have not heard of each other.
    const term = Math.max(Date.now(), Math.floor(this.#highestTermSeen) + 1) + Math.random();
    this.#term = term;
    this.#highestTermSeen = term;
    this.#pingTimer.stop();
    this.#announce();
    this.#listener.onElected(term);
  }

  #onPing(postedAt: unknown): void {
    if (!this.resignIfStale(postedAt)) this.#announce();
  }

  #announce(): void {
    if (!this.#term) return;
    const now = Date.now();
    if (now - this.#lastAnnouncedAt > this.#staleAfterMs) this.#longSilenceEndedAt = now;
    if (!this.isLeaderConfirmed()) return;
    this.#lastAnnouncedAt = now;
    this.broadcast({ type: 'leader', term: this.#term });
  }

  // While another tab is the leader

  #onAnnouncement(term: unknown): void {
    const isCurrent = typeof term === 'number' && term >= this.#highestTermSeen && term < Number.MAX_SAFE_INTEGER;
    if (!isCurrent || this.#term) return;
    if (term > this.#highestTermSeen) this.#candidatesAtTakeover = 0;
    this.#highestTermSeen = term;
    this.#unansweredPings = 0;
    this.#silentHolder = undefined;
    this.#listener.onLeaderSeen?.(term);
    if (this.isLeaderConfirmed() || this.#leaderCheck?.waitsFor !== 'leader') return;
    this.#leaderCheck = undefined;
    this.#listener.onLeaderConfirmed?.();
  }

  #ping(): void {
    this.broadcast({ type: 'ping', at: Date.now() });
  }

  #pingRepeatedly(): void {
    const wasLastPingAnswered = this.#unansweredPings === 0;
    this.#unansweredPings++;
    if (!wasLastPingAnswered && this.page) this.#takeOverIfHung(this.page).catch(noop);
    this.#ping();
    this.#pingTimer.start(this.#pingIntervalMs, () => this.#pingRepeatedly());
  }

  /** Steals the lock if the same tab has held it while too many pings went unanswered. */
  async #takeOverIfHung(page: PageWithLocks): Promise<void> {
    const candidacy = this.#candidacy;
    const holder = holderOf(await page.locks.query(), this.#name);
    // A new holder is not to blame for the pings that an earlier one missed. Restart the count at 2: one missed ping,
    // and the ping that has just been sent.
    if (holder !== this.#silentHolder) this.#unansweredPings = Math.min(this.#unansweredPings, 2);
    this.#silentHolder = holder;

    const isHung = (): boolean => this.#unansweredPings > PINGS_PER_TAKEOVER;
    // The tab that may steal could hang too, so another gets the chance every two `takeoverMs`.
    const round = Math.floor(this.#unansweredPings / (2 * PINGS_PER_TAKEOVER));
    if (isHung() && candidacy === this.#candidacy) this.#stealIfFirst(page, `${holder}/${round}`, isHung);
  }

  /**
   * Candidates decide to take over at about the same time, and would steal from each other. So only the one that gets a
   * second lock may steal. `takeoverId` names that lock, and must be the same in all of them.
   */
  #stealIfFirst(page: PageWithLocks, takeoverId: string, isWanted: () => boolean): void {
    if (!this.#candidacy || this.#wasGranted) return;
    const releaseTakeoverLock = holdLock(page.locks, `${this.#name}/takeover/${takeoverId}`, {
      ifAvailable: true,
      onGranted: () => {
        if (!this.#wasGranted && isWanted()) this.#requestLock(page, { steal: true });
        else releaseTakeoverLock();
      },
    });
    this.#candidacy.add(releaseTakeoverLock);
  }
}
