import { SocketError } from '../connector/index.js';
import { DEFAULT_TAKEOVER_MS, Election, type ElectionListener, type PageWithLocks } from '../election/index.js';
import { Timer } from '../support/Timer.js';
import type { ZoneLike } from '../support/Zone.js';
import type { Entry } from './format.js';

export interface TurnOptions {
  readonly timeoutMs: number;
  readonly zone: ZoneLike | undefined;
  readonly onTurnChange: () => void;
  readonly onOtherTabSending: () => void;
  readonly onError: (error: Error) => void;
}

/**
 * Decides whether it is this tab's turn to send. Normally that is while it leads the {@link Election}.
 *
 * A leader whose socket has gone silent steps aside after `timeoutMs`, but one that runs an earlier release never does.
 * So a tab that has waited twice that long for one entry sends without being elected. This is as safe as sending
 * without Web Locks: both tabs send in the same order, and under the same message ids.
 */
export class Turn implements ElectionListener {
  /** `started` becomes `sending` when the tab has begun to read the store. */
  state: 'waiting' | 'started' | 'sending' = 'waiting';
  readonly #options: TurnOptions;
  readonly #waitTimer: Timer;
  /** Exists between `start()` and `stop()`. */
  #election: Election | undefined;
  #isCandidate = false;
  /** The id of the entry that `#waitTimer` runs for. */
  #awaitedId: string | undefined;

  constructor(options: TurnOptions) {
    this.#options = options;
    this.#waitTimer = new Timer(options.zone);
  }

  /** Without a `page` there are no locks, so this tab wins the election whenever it campaigns. */
  start(page: PageWithLocks | undefined, name: string): void {
    this.#election = new Election(page, name, { takeoverMs: DEFAULT_TAKEOVER_MS, zone: this.#options.zone }, this);
  }

  stop(): void {
    this.giveUp();
    this.#election?.close();
    this.#election = undefined;
  }

  /** Asks for a turn to send `entry`, unless the tab already has one. */
  request({ id }: Entry): void {
    if (!this.#isCandidate) {
      this.#isCandidate = true;
      this.#election?.campaign();
    }
    if (this.state !== 'waiting' || id === this.#awaitedId) return;
    this.#awaitedId = id;
    const waitMs = 2 * this.#options.timeoutMs;
    this.#waitTimer.start(waitMs, () => {
      this.#begin();
      this.#options.onError(new SocketError('TIMEOUT', `Another tab has not delivered "${id}" within ${waitMs} ms`));
    });
  }

  /** Ends this tab's turn, or its wait for one. */
  giveUp(): void {
    if (!this.#isCandidate) return;
    this.#isCandidate = false;
    this.state = 'waiting';
    this.#stopWaiting();
    this.#election?.withdraw();
  }

  onElected(): void {
    this.#begin();
  }

  onDeposed(): void {
    this.state = 'waiting';
    this.#options.onTurnChange();
  }

  onLeaderSeen(): void {
    this.#options.onOtherTabSending();
  }

  #begin(): void {
    this.state = 'started';
    this.#stopWaiting();
    this.#options.onTurnChange();
  }

  #stopWaiting(): void {
    this.#awaitedId = undefined;
    this.#waitTimer.stop();
  }
}
