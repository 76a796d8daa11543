import { type MessageLink, type Socket, SocketError, wrapError } from '../connector/index.js';
import type { PageWithLocks } from '../election/index.js';
import { type AttemptOutcome, isRpcError } from '../rpc/index.js';
import { nextMicrotask, noop } from '../support/promises.js';
import { Timer } from '../support/Timer.js';
import { runOutsideZone, type ZoneLike } from '../support/Zone.js';
import { Attempts } from './Attempts.js';
import { Backoff } from './Backoff.js';
import { classifyFailure, withFailure, withTryCounted } from './failures.js';
import type { Entry } from './format.js';
import type { OwnerCheck } from './OwnerCheck.js';
import type { Repository } from './Repository.js';
import { SocketKeeper } from './SocketKeeper.js';
import { Turn } from './Turn.js';

/** How long an entry must stay missing from the store before it counts as evicted. */
const MISSING_ENTRY_DELAY_MS = 500;
/** The head start that other tabs get in the election while this tab's socket is silent. */
const SILENT_SOCKET_DELAY_MS = 500;

export interface SenderOptions {
  readonly ownerCheck: OwnerCheck;
  readonly maxTries: number;
  readonly timeoutMs: number;
  readonly onFailure: 'continue' | 'halt';
  readonly globalScope: Partial<EventTarget>;
  readonly zone: ZoneLike | undefined;
  /** Whether this outbox has returned an `answer` promise for the id, and has not settled it yet. */
  readonly isAwaited: (id: string) => boolean;
  readonly onError: (error: Error) => void;
}

/**
 * Sends the pending entries, oldest first and one at a time. Every event schedules `#update`, which looks at the
 * current state and starts the next of these steps:
 *
 * 1. Keep the socket open while there is an entry to send.
 * 2. Check that the owner is logged in on that socket.
 * 3. Ask for a turn. A tab asks only while it could send, so that a tab with a problem blocks no other.
 * 4. When the turn starts, read the store, in case it has an older entry that this tab was not told of.
 * 5. Check the store, and the owner again if there has been a wait. Then send the entry, and record the result.
 */
export class Sender {
  readonly #repository: Repository;
  readonly #options: SenderOptions;
  readonly #keeper: SocketKeeper;
  readonly #turn: Turn;
  readonly #attempts: Attempts;
  readonly #backoff: Backoff;
  /** No step starts while this is running. */
  readonly #delayTimer: Timer;
  /** Limits the wait for `identify` or for an answer. */
  readonly #timeoutTimer: Timer;
  #isStarted = false;
  /** Whether an asynchronous step is in progress. */
  #isBusy = false;
  /** Whether other tabs may send during the current delay. */
  #isSteppingAside = false;
  /** The socket on which the last send timed out, unless it has answered since. */
  #silentSocket: Socket | undefined;
  /** The key of the last entry that was in memory, but was not found in the store. */
  #lastMissingKey = '';

  constructor(channel: MessageLink<unknown, unknown>, repository: Repository, options: SenderOptions) {
    const { ownerCheck, timeoutMs, zone, onError } = options;
    const update = (): void => this.scheduleUpdate();
    this.#repository = repository;
    this.#options = options;
    this.#delayTimer = new Timer(zone);
    this.#timeoutTimer = new Timer(zone);
    this.#backoff = new Backoff(timeoutMs, onError);
    this.#attempts = new Attempts(channel, (entry) => ownerCheck.prepareFor(entry));
    this.#turn = new Turn({ ...options, onTurnChange: update, onOtherTabSending: () => ownerCheck.requireRecheck() });
    this.#keeper = new SocketKeeper(channel, { ...options, onOpen: () => this.#onOpen(), onClose: update });
    this.#keeper.observe();
  }

  get isIdle(): boolean {
    return !this.#keeper.isRetained;
  }

  // Commands

  start(page: PageWithLocks | undefined, electionName: string): void {
    this.#isStarted = true;
    this.#turn.start(page, electionName);
  }

  /** Leaves the election and releases the socket. An attempt that is in progress may still finish. */
  stop(): void {
    this.#isStarted = false;
    this.#turn.stop();
    this.scheduleUpdate();
  }

  dispose(): void {
    this.stop();
    this.#timeoutTimer.stop();
    this.#attempts.abandonAll();
    this.#keeper.dispose();
  }

  /** Is called for new work. If entries are pending and the retry policy has given up, this connects again. */
  connectIfNeeded(): void {
    this.#keeper.connectIfNeeded();
  }

  /** Stops waiting for the answer to an entry that has been removed or has failed, in this tab or another. */
  abandon(id: string): void {
    this.#attempts.abandon(id);
  }

  /** The update runs in a microtask, so that it never sees a half-finished change of the repository or connector. */
  scheduleUpdate(): void {
    nextMicrotask(() => runOutsideZone(this.#options.zone, () => this.#update()));
  }

  // Choosing the next step

  get #nextEntry(): Entry | undefined {
    const { entries } = this.#repository;
    const entry = this.#options.onFailure === 'halt' ? entries.first : entries.firstPending;
    return this.#isStarted && !entry?.error ? entry : undefined;
  }

  #onOpen(): void {
    this.#delayTimer.stop();
    this.#backoff.onNewSocket();
    nextMicrotask(() => {
      if (this.#isStarted) this.#repository.readIfStale();
    });
    this.scheduleUpdate();
  }

  #update(): void {
    const entry = this.#nextEntry;
    if (!entry) return this.#becomeIdle();
    const wasIdle = this.isIdle;
    this.#keeper.retain();
    const socket = this.#keeper.openSocket;
    if (!socket) return this.#turn.giveUp();
    if (wasIdle && socket === this.#silentSocket) this.#stepAside(SILENT_SOCKET_DELAY_MS);

    const isDelayed = this.#delayTimer.running;
    const isOwnerLoggedIn = this.#options.ownerCheck.wasConfirmedOn(socket);
    if (!isOwnerLoggedIn || (isDelayed && this.#isSteppingAside) || this.#repository.isStalled) this.#turn.giveUp();
    else this.#turn.request(entry);
    if (this.#isBusy || isDelayed) return;

    if (!isOwnerLoggedIn) {
      this.#runStep(this.#identify(socket));
    } else if (this.#turn.state === 'started') {
      this.#turn.state = 'sending';
      this.#runStep(this.#repository.readNewEntries());
    } else if (this.#turn.state === 'sending') {
      this.#runStep(this.#checkAndSend(entry, socket));
    }
  }

  #becomeIdle(): void {
    this.#delayTimer.stop();
    this.#options.ownerCheck.requireRecheck();
    this.#keeper.release();
    // Keep the turn while the last result is being stored, or the next tab would send that entry again.
    if (!this.#isBusy || this.#repository.isStalled) this.#turn.giveUp();
  }

  /** A step rejects only with an error of the repository, which has already reported it. */
  #runStep(step: Promise<unknown>): void {
    this.#isBusy = true;
    void step.catch(noop).then(() => {
      this.#isBusy = false;
      this.scheduleUpdate();
    });
  }

  // The steps

  /** Resolves with whether the owner is logged in. */
  async #identify(socket: Socket): Promise<boolean> {
    const { ownerCheck, timeoutMs } = this.#options;
    try {
      if (await this.#finishesInTime(ownerCheck.confirm(socket))) return true;
      this.#onTimeout(socket, `identify did not finish within ${timeoutMs} ms`);
    } catch (cause) {
      // If the socket has closed, that explains the failure, and the next socket is checked anyway.
      if (socket.open) this.#waitForLogin(wrapError('AUTH_FAILED', 'identify failed', cause));
    }
    return false;
  }

  /** The store is checked first, because another tab may have discarded or sent the entry a moment ago. */
  async #checkAndSend(entry: Entry, socket: Socket): Promise<void> {
    // The turn, the socket or the queue may change during any of the waits below.
    const isStillNext = (): boolean => this.#turn.state === 'sending' && socket.open && this.#nextEntry === entry;
    const isInStore = await this.#repository.isInStore(entry.key).catch(noop);
    if (!isStillNext()) return;
    if (isInStore === undefined) return this.#stepAside(this.#backoff.onStoreFailed());
    if (!isInStore && !((await this.#shouldSendMissing(entry)) && isStillNext())) return;
    if (this.#options.ownerCheck.isOutOfDate && !((await this.#identify(socket)) && isStillNext())) return;
    return this.#send(entry, socket);
  }

  /** Deals with an entry that is in memory but not in the store. */
  async #shouldSendMissing({ key, id }: Entry): Promise<boolean> {
    if (!this.#repository.hasSyncChannel) {
      // Assume that another outbox on this store has sent the entry. That outbox cannot pass the answer on, so if the
      // answer is awaited here, the entry is sent again. The server's `deduplicate` makes that harmless.
      if (this.#options.isAwaited(id)) return true;
      await this.#repository.remove(id, { kind: 'unknown' });
      return false;
    }
    if (this.#lastMissingKey !== key) {
      // Another tab's `removed` message, or its write, may still be on the way. Check once more after a delay.
      this.#lastMissingKey = key;
      this.#delay(MISSING_ENTRY_DELAY_MS);
      return false;
    }
    await this.#repository.restoreMissing().catch(noop);
    return true;
  }

  async #send(entry: Entry, socket: Socket): Promise<void> {
    const attempt = this.#attempts.send(socket, entry, this.#backoff.deferralsOf(entry.id) + 1);
    if (await this.#finishesInTime(attempt)) return this.#onOutcome(entry, socket, await attempt);
    this.#onTimeout(socket, `"${entry.method}" (entry "${entry.id}") had no answer for ${this.#options.timeoutMs} ms`);
    attempt.then((outcome) => this.#onLateOutcome(entry, socket, outcome)).catch(noop);
  }

  // Results

  async #onOutcome(sent: Entry, socket: Socket, outcome: AttemptOutcome): Promise<void> {
    const { id } = sent;
    if (outcome.retry === 'done') {
      this.#onProgress();
      return this.#repository.remove(id, { kind: 'answered', result: outcome.result });
    }
    // The entry was not sent, and `identify` runs again first.
    if (this.#options.ownerCheck.isCredentialChange(outcome.error)) return;
    // Another tab may have changed the entry meanwhile.
    const entry = this.#repository.entries.withId(id);
    if (!entry || entry.error || entry.messageId !== sent.messageId) return;

    const { kind, error } = classifyFailure(outcome, this.#keeper.wasDisconnected(socket));
    if (kind === 'deferred') {
      const delayMs = typeof outcome.retry === 'number' ? outcome.retry : 0;
      // The tab keeps its turn, because the server's delay is meant for the other tabs too.
      if (delayMs) this.#delay(delayMs);
      this.#backoff.onDeferred(id, error, delayMs);
    } else if (kind === 'login') {
      this.#waitForLogin(error, id);
    } else if (kind === 'unanswered') {
      await this.#repository.update(withTryCounted(entry, error, this.#options.maxTries));
    } else if (kind === 'final') {
      this.#onProgress();
      await this.#repository.update(withFailure(entry, error));
    }
  }

  /** After a timeout only a final answer counts. Any other outcome is left to the attempt that has replaced this one. */
  async #onLateOutcome(sent: Entry, socket: Socket, outcome: AttemptOutcome): Promise<void> {
    const isAnswer = outcome.retry === 'done' || (outcome.retry === 'never' && isRpcError(outcome.error));
    if (!isAnswer) return;
    this.#delayTimer.stop();
    this.scheduleUpdate();
    await this.#onOutcome(sent, socket, outcome);
  }

  #onProgress(): void {
    this.#silentSocket = undefined;
    this.#backoff.reset();
  }

  // Waits

  /** Resolves with false after `timeoutMs`. Until then, it rejects if `work` does. */
  async #finishesInTime(work: Promise<unknown>): Promise<boolean> {
    const timeout = new Promise<boolean>((resolve) => {
      this.#timeoutTimer.start(this.#options.timeoutMs, () => resolve(false));
    });
    try {
      return await Promise.race([work.then(() => true), timeout]);
    } finally {
      this.#timeoutTimer.stop();
    }
  }

  #onTimeout(socket: Socket, message: string): void {
    this.#silentSocket = socket;
    this.#options.ownerCheck.clearConfirmation();
    this.#stepAside(SILENT_SOCKET_DELAY_MS);
    this.#options.onError(new SocketError('TIMEOUT', `${message}. The outbox will try again`));
  }

  #waitForLogin(error: Error, refusedId?: string): void {
    this.#options.ownerCheck.clearConfirmation();
    this.#stepAside(this.#backoff.onLoginFailed(error, refusedId));
  }

  /** Waits, and lets another tab send meanwhile. */
  #stepAside(delayMs: number): void {
    this.#delay(delayMs);
    this.#isSteppingAside = true;
  }

  #delay(delayMs: number): void {
    this.#isSteppingAside = false;
    this.#options.ownerCheck.requireRecheck();
    if (this.#isStarted) this.#delayTimer.start(delayMs, () => this.scheduleUpdate());
  }
}
