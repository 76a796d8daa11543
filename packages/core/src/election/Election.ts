import { isRecord } from '../support/checks.js';
import { noop } from '../support/promises.js';
import type { Release } from '../support/RefCount.js';
import { Scope } from '../support/Scope.js';
import { Timer } from '../support/Timer.js';
import type { ZoneLike } from '../support/Zone.js';
import { holdLock } from './holdLock.js';
import type { ChannelPort, PageWithLocks } from './page.js';

export const DEFAULT_TAKEOVER_MS = 3000;
/** How many pings go out within `takeoverMs`. */
const PINGS = 3;

/** Hears how an election goes. A term is one tab's time as the leader, and a later one has a higher number. */
export interface ElectionListener {
  onElected(term: number): void;
  onDeposed(): void;
  /** Another tab leads. It is said again after each ping. */
  onLeaderSeen?(term: number): void;
  /** What another tab has posted. It may be junk. */
  onTabMessage(notice: Record<string, unknown>): void;
}

/** One tab's part in choosing a leader among those that stand. The leader holds a lock, and answers the others' pings. */
export class Election {
  /** Goes if the browser refuses locks. A tab with no host is alone, and wins at once. */
  host: PageWithLocks | undefined;
  readonly #name: string;
  readonly #takeoverMs: number;
  readonly #voter: ElectionListener;
  readonly #channel: ChannelPort | undefined;
  readonly #pinging: Timer;
  #candidacy: Scope | undefined;
  #leaveQueue: Release = noop;
  #term: number | undefined;
  #latestTerm = 0;
  /** When it last said that it leads, and when its last long silence ended. */
  #spokeAt = 0;
  #silentUntil = 0;
  /** Counted, not timed, so that a tab does not blame the leader for its own stall. */
  #unanswered = 0;
  /** Who held the lock while the pings went unanswered. */
  #suspect: string | undefined;

  constructor(
    host: PageWithLocks | undefined,
    name: string,
    options: { takeoverMs: number; zone?: ZoneLike },
    voter: ElectionListener,
  ) {
    this.host = host;
    this.#name = name;
    this.#takeoverMs = options.takeoverMs;
    this.#voter = voter;
    this.#pinging = new Timer(options.zone);
    this.#channel = host && new host.Channel(name);
    if (this.#channel) this.#channel.onmessage = ({ data }): void => this.#receive(data);
  }

  /** A follower's first unanswered ping may come this long before it takes over. */
  get #patienceMs(): number {
    return this.#takeoverMs * (1 - 1 / PINGS);
  }

  /** Joins the queue, or else asks again who leads. */
  campaign(): void {
    if (this.#term) return;
    if (this.#candidacy) return this.post({ type: 'ping', at: Date.now() });
    this.#candidacy = new Scope();
    if (!this.host) return this.#win();
    this.#unanswered = 0;
    this.#request(this.host, false);
    this.#ping();
  }

  withdraw(): void {
    const led = this.#term;
    this.#pinging.stop();
    this.#candidacy?.close();
    this.#candidacy = this.#term = undefined;
    if (led) this.#voter.onDeposed();
  }

  /** For a busy leader, whose pings may wait behind its work. */
  showLife(): void {
    if (Date.now() - this.#spokeAt >= this.#takeoverMs / PINGS) this.#announce();
  }

  /** Resigns, and says so, if a message has lain unread through so long a silence that another tab may have taken over. */
  resignIfStale(postedAt: unknown): boolean {
    this.showLife();
    const stale = typeof postedAt === 'number' && this.#silentUntil - postedAt > this.#patienceMs;
    if (stale && this.#term) this.#resign();
    return stale;
  }

  /** How many tabs wait in the queue. */
  async rivals(): Promise<number> {
    const { pending = [] } = (await this.host?.locks.query().catch(noop)) ?? {};
    return pending.filter(({ name }) => name === this.#name).length;
  }

  post(notice: object): void {
    if (this.host) this.#channel?.postMessage(notice);
  }

  close(): void {
    this.withdraw();
    this.host = undefined;
    this.#channel?.close();
  }

  #request({ locks }: PageWithLocks, steal: boolean): void {
    const lost = (stolen: boolean): void => {
      if (!stolen) this.host = undefined;
      this.#resign();
    };
    this.#leaveQueue();
    this.#leaveQueue = holdLock(locks, this.#name, { steal, granted: () => this.#win(), lost });
    this.#candidacy?.add(this.#leaveQueue);
  }

  #resign(): void {
    this.withdraw();
    this.campaign();
  }

  #win(): void {
    // The fraction tells apart two leaders that have not heard of each other.
    const term = Math.max(Date.now(), Math.floor(this.#latestTerm) + 1) + Math.random();
    this.#term = this.#latestTerm = term;
    this.#pinging.stop();
    this.#announce();
    this.#voter.onElected(term);
  }

  #announce(): void {
    if (!this.#term) return;
    if (Date.now() - this.#spokeAt > this.#patienceMs) this.#silentUntil = Date.now();
    this.#spokeAt = Date.now();
    this.post({ type: 'leader', term: this.#term });
  }

  #receive(notice: unknown): void {
    if (!isRecord(notice) || !this.host) return;
    const { type, term, at } = notice;
    if (type === 'ping') {
      if (!this.resignIfStale(at)) this.#announce();
    } else if (type !== 'leader') this.#voter.onTabMessage(notice);
    else if (typeof term === 'number' && term >= this.#latestTerm && term < Number.MAX_SAFE_INTEGER && !this.#term) {
      this.#latestTerm = term;
      this.#unanswered = 0;
      this.#suspect = undefined;
      this.#voter.onLeaderSeen?.(term);
    }
  }

  #ping(): void {
    if (this.#unanswered++ && this.host) this.#investigate(this.host).catch(noop);
    this.post({ type: 'ping', at: Date.now() });
    this.#pinging.start(this.#takeoverMs / PINGS, () => this.#ping());
  }

  /** Steals the lock from a tab that has held it through all of the silence. A second lock lets only one tab do so. */
  async #investigate(host: PageWithLocks): Promise<void> {
    const candidacy = this.#candidacy;
    const { held = [] } = await host.locks.query();
    const holder = held.find(({ name }) => name === this.#name)?.clientId;
    if (holder !== this.#suspect) this.#unanswered = Math.min(this.#unanswered, 2);
    this.#suspect = holder;
    const due = (): boolean => this.#unanswered > PINGS && !this.#term && candidacy === this.#candidacy;
    if (!due()) return;
    // Should the thief hang in turn, a later round does not need its lock.
    const round = Math.floor(this.#unanswered / (2 * PINGS));
    const release = holdLock(host.locks, `${this.#name}/takeover/${holder}/${round}`, {
      ifAvailable: true,
      granted: () => (due() ? this.#request(host, true) : release()),
    });
    candidacy?.add(release);
  }
}
