// Two messages are added to those of the election, on its channel. Tabs that run an earlier release ignore them.
// - `{ type: 'waiting' }`: a tab has waited `timeoutMs` for one entry to be delivered.
// - `{ type: 'working' }`: the leader is not stuck. It is waiting out a delay, or is using the store.
import { SocketError } from '../connector/index.js';
import { DEFAULT_TAKEOVER_MS, Election, type ElectionListener, type PageWithLocks } from '../election/index.js';
import { Timer } from '../support/Timer.js';
import type { ZoneLike } from '../support/Zone.js';
import type { Entry } from './format.js';

export interface SendLockOptions {
  readonly timeoutMs: number;
  readonly zone: ZoneLike | undefined;
  /** Whether this tab is waiting for the server to answer. */
  readonly isAwaitingServer: () => boolean;
  readonly onChange: () => void;
  /** Another tab is sending, or may be about to. */
  readonly onOtherTabSending: () => void;
  readonly onError: (error: Error) => void;
}

/** A tab that has just got the lock `needsRead`: it reads the store before it is `ready` to send. */
type SendLockState = 'waiting' | 'needsRead' | 'ready';

/**
 * Decides whether this tab may send. Normally that is while it leads the {@link Election}.
 *
 * A leader whose socket has gone silent releases the lock after `timeoutMs`, but one that runs an earlier release never
 * does. So a tab that has waited twice that long for one entry sends that entry without being elected, unless the
 * leader says that it is working. This is as safe as sending without Web Locks: both tabs send in the same order, and
 * under the same message ids.
 */
export class SendLock implements ElectionListener {
  readonly #options: SendLockOptions;
  readonly #waitTimer: Timer;
  #state: SendLockState = 'waiting';
  /** Exists between `start()` and `stop()`. */
  #election: Election | undefined;
  #isCandidate = false;
  #isLeader = false;
  /** The key of the entry that this tab is waiting for, or is sending without being elected. */
  #awaitedKey: string | undefined;

  constructor(options: SendLockOptions) {
    this.#options = options;
    this.#waitTimer = new Timer(options.zone);
  }

  get state(): SendLockState {
    return this.#state;
  }

  /** Whether tabs elect a sender. If not, each of them sends. */
  get hasElection(): boolean {
    return !!this.#election?.page;
  }

  /** Without a `page` there are no locks, so this tab wins the election whenever it campaigns. */
  start(page: PageWithLocks | undefined, name: string): void {
    this.#election = new Election(page, name, { takeoverMs: DEFAULT_TAKEOVER_MS, zone: this.#options.zone }, this);
  }

  stop(): void {
    this.release();
    this.#election?.close();
    this.#election = undefined;
  }

  /** Asks for the lock in order to send `entry`, unless this tab already has it. */
  request(entry: Entry): void {
    if (!this.#isCandidate) {
      this.#isCandidate = true;
      this.#election?.campaign();
    }
    if (!this.#isLeader && entry.key !== this.#awaitedKey) this.#startWaiting(entry);
  }

  /** Releases the lock, or stops waiting for it. */
  release(): void {
    if (!this.#isCandidate) return;
    this.#isCandidate = false;
    this.#state = 'waiting';
    this.#stopWaiting();
    this.#election?.withdraw();
  }

  onReadStarted(): void {
    this.#state = 'ready';
  }

  /** Tells the waiting tabs that they need not send. */
  announceWorking(): void {
    if (this.#isLeader) this.#election?.broadcast({ type: 'working' });
  }

  /** If another tab is the leader, this makes it announce itself, which raises `onOtherTabSending`. */
  askForLeader(): void {
    if (!this.#isLeader) this.#election?.broadcast({ type: 'ping', at: Date.now() });
  }

  // Events of the election

  onElected(): void {
    this.#isLeader = true;
    this.#stopWaiting();
    this.#setState('needsRead');
  }

  onDeposed(): void {
    this.#isLeader = false;
    this.#setState('waiting');
  }

  onLeaderSeen(): void {
    this.#options.onOtherTabSending();
  }

  onTabMessage({ type }: Record<string, unknown>): void {
    if (type === 'waiting') {
      this.#options.onOtherTabSending();
      if (!this.#options.isAwaitingServer()) this.announceWorking();
    } else if (type === 'working' && !this.#isLeader) {
      // The next `request()` starts a new wait.
      this.#stopWaiting();
      this.#setState('waiting');
    }
  }

  #startWaiting({ key, id }: Entry): void {
    const { timeoutMs, onError } = this.#options;
    this.#state = 'waiting';
    this.#awaitedKey = key;
    this.#waitTimer.start(timeoutMs, () => {
      this.#election?.broadcast({ type: 'waiting' });
      this.#waitTimer.start(timeoutMs, () => {
        this.#setState('needsRead');
        const problem = `Another tab has not delivered entry "${id}" within ${2 * timeoutMs} ms`;
        onError(new SocketError('TIMEOUT', `${problem}, so this tab is sending it too`));
      });
    });
  }

  #stopWaiting(): void {
    this.#awaitedKey = undefined;
    this.#waitTimer.stop();
  }

  #setState(state: SendLockState): void {
    this.#state = state;
    this.#options.onChange();
  }
}
