import { type MessageLink, retryAfterOf, type Socket, SocketError, wrapError } from '../connector/index.js';
import type { PageWithLocks } from '../election/index.js';
import type { AttemptOutcome } from '../rpc/index.js';
import { toError } from '../support/checks.js';
import { nextMicrotask, noop } from '../support/promises.js';
import { Timer } from '../support/Timer.js';
import { runOutsideZone, type ZoneLike } from '../support/Zone.js';
import { Attempts } from './Attempts.js';
import { classifyFailure, needsNewMessageId, nextMessageId, withTryCounted } from './failures.js';
import type { Entry } from './format.js';
import type { OwnerCheck } from './OwnerCheck.js';
import type { Repository } from './Repository.js';
import { SendLock } from './SendLock.js';
import { SocketKeeper } from './SocketKeeper.js';

/** How long an entry must stay missing from the store before it counts as evicted. */
const MISSING_ENTRY_DELAY_MS = 500;
/** After a timeout, this tab waits this long before it asks for the lock, so that another tab can get it first. */
const TIMED_OUT_DELAY_MS = 500;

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
 * 3. Ask for the lock. A tab asks only while it could send, so that a tab with a problem blocks no other.
 * 4. On getting the lock, read the store, in case it has an older entry that this tab was not told of.
 * 5. Check the store, and the owner again if a token may have changed. Then send the entry, and record the result.
 */
export class Sender {
  readonly #repository: Repository;
  readonly #options: SenderOptions;
  readonly #keeper: SocketKeeper;
  readonly #lock: SendLock;
  readonly #attempts: Attempts;
  /** No step starts while this is running. */
  readonly #delayTimer: Timer;
  /** Limits the wait for `identify` or for an answer. */
  readonly #timeoutTimer: Timer;
  /** Runs while the entry with the key `#overdueKey` has timed out, and may not be sent again yet. */
  readonly #overdueTimer: Timer;
  #overdueKey: string | undefined;
  #isStarted = false;
  /** Whether an asynchronous step is in progress. */
  #isBusy = false;
  #isAwaitingServer = false;
  /** Whether other tabs may send during the current delay. */
  #releasesLockInDelay = false;
  /** The socket on which the last send timed out, unless it has answered since. */
  #timedOutSocket: Socket | undefined;
  /** The key of the last entry that was in memory, but was not found in the store. */
  #lastMissingKey = '';

  constructor(channel: MessageLink<unknown, unknown>, repository: Repository, options: SenderOptions) {
    const { ownerCheck, timeoutMs, zone, onError } = options;
    const update = (): void => this.scheduleUpdate();
    this.#repository = repository;
    this.#options = options;
    this.#delayTimer = new Timer(zone);
    this.#timeoutTimer = new Timer(zone);
    this.#overdueTimer = new Timer(zone);
    this.#attempts = new Attempts(channel, { timeoutMs, onError, prepareFor: (entry) => ownerCheck.prepareFor(entry) });
    this.#lock = new SendLock({
      ...options,
      isAwaitingServer: () => this.#isAwaitingServer,
      onChange: update,
      onOtherTabSending: () => {
        ownerCheck.requireRecheck();
        this.#attempts.forgetEarlierSends();
      },
    });
    this.#keeper = new SocketKeeper(channel, { ...options, onOpen: () => this.#onOpen(), onClose: update });
    this.#keeper.observe();
  }

  get isIdle(): boolean {
    return !this.#keeper.isRetained;
  }

  // Commands

  start(page: PageWithLocks | undefined, electionName: string): void {
    this.#isStarted = true;
    this.#lock.start(page, electionName);
  }

  /** Leaves the election and releases the socket. An attempt that is in progress may still finish. */
  stop(): void {
    this.#isStarted = false;
    this.#lock.stop();
    this.#attempts.forgetEarlierSends();
    this.scheduleUpdate();
  }

  dispose(): void {
    this.stop();
    this.#timeoutTimer.stop();
    this.#attempts.abandonAll();
    this.#keeper.dispose();
  }

  /** Connects again if entries are pending and the retry policy has given up. It follows `enqueue` and `retry`. */
  connectIfNeeded(): void {
    this.#keeper.connectIfNeeded();
  }

  /** This tab is about to store an entry under a message id that no tab has sent yet. */
  onNewMessageId(id: string): void {
    // Another tab could send the entry unnoticed while this page is frozen, or if there are no locks.
    if (!this.#isStarted || (this.#repository.hasSyncChannel && !this.#lock.hasElection)) return;
    this.#attempts.onNewMessageId(id);
    this.#lock.askForLeader();
  }

  /** Stops waiting for the answer to an entry that has failed, in this tab or another. */
  onFailed(id: string): void {
    this.#attempts.abandon(id);
  }

  onRemoved(id: string): void {
    this.#attempts.onRemoved(id);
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
    this.#overdueTimer.stop();
    this.#attempts.onNewSocket();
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
    if (!socket || entry.key !== this.#overdueKey) this.#overdueTimer.stop();
    if (!socket) return this.#lock.release();
    const needsLateAnswer = !this.#isBusy && !this.#attempts.hasRoomFor(entry, socket);
    if (needsLateAnswer && !this.#overdueTimer.running) this.#awaitLateAnswer(entry, 1);
    if (this.#overdueTimer.running) return this.#lock.release();
    if (wasIdle && socket === this.#timedOutSocket) this.#releaseLockAndWait(TIMED_OUT_DELAY_MS);

    const isDelayed = this.#delayTimer.running;
    const isOwnerLoggedIn = this.#options.ownerCheck.wasConfirmedOn(socket);
    const letsOthersSend = (isDelayed && this.#releasesLockInDelay) || this.#repository.isStalled;
    if (isOwnerLoggedIn && !letsOthersSend) this.#lock.request(entry);
    else this.#lock.release();
    if (this.#isBusy || isDelayed) return;

    if (!isOwnerLoggedIn) {
      this.#runStep(this.#identify(socket));
    } else if (this.#lock.state === 'needsRead') {
      this.#lock.onReadStarted();
      this.#runStep(this.#repository.readNewEntries());
    } else if (this.#lock.state === 'ready') {
      this.#runStep(this.#checkAndSend(entry, socket));
    }
  }

  #becomeIdle(): void {
    this.#delayTimer.stop();
    this.#overdueTimer.stop();
    this.#options.ownerCheck.requireRecheck();
    this.#keeper.release();
    // Keep the lock while the last result is being stored, or the next tab would send that entry again.
    if (!this.#isBusy || this.#repository.isStalled) this.#lock.release();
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
      if (await this.#finishesInTime(ownerCheck.confirm(socket))) {
        this.#attempts.onIdentified();
        return ownerCheck.wasConfirmedOn(socket);
      }
      const error = new SocketError('TIMEOUT', `identify did not finish within ${timeoutMs} ms, and will run again`);
      this.#onTimeout(socket, this.#attempts.onIdentifyTimedOut(), error);
    } catch (cause) {
      // If the socket has closed, that explains the failure, and the next socket is checked anyway.
      if (!socket.open) return false;
      const retryAfterMs = retryAfterOf(cause);
      if (retryAfterMs === undefined) this.#waitForLogin(wrapError('AUTH_FAILED', 'identify failed', cause));
      else this.#releaseLockAndWait(this.#attempts.onIdentifyDeferred(toError(cause), retryAfterMs));
    }
    return false;
  }

  /** The store is checked first, because another tab may have discarded or sent the entry a moment ago. */
  async #checkAndSend(entry: Entry, socket: Socket): Promise<void> {
    // The lock, the socket or the queue may change during any of the waits below.
    const isStillNext = (): boolean =>
      this.#lock.state === 'ready' && socket.open && !this.#delayTimer.running && this.#nextEntry === entry;
    const isInStore = await this.#repository.isInStore(entry.key).catch(noop);
    if (!isStillNext()) return;
    if (isInStore === undefined) return this.#releaseLockAndWait(this.#attempts.onStoreFailed());
    if (!isInStore && !((await this.#handleMissingEntry(entry)) && isStillNext())) return;
    if (this.#options.ownerCheck.isOutOfDate && !((await this.#identify(socket)) && isStillNext())) return;
    return this.#send(entry, socket);
  }

  /** Deals with an entry that is in memory but not in the store. Resolves with whether to send it now. */
  async #handleMissingEntry({ key, id }: Entry): Promise<boolean> {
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
    const attempt = this.#attempts.send(socket, entry);
    if (await this.#finishesInTime(attempt)) {
      const outcome = await attempt;
      if (outcome.retry === 'done') this.#attempts.onAnsweredInTime();
      return this.#onOutcome(entry, socket, outcome);
    }
    attempt.then((outcome) => this.#onLateOutcome(entry, socket, outcome)).catch(noop);
    const timeoutsBeforeResend = this.#attempts.onSendTimedOut();
    if (timeoutsBeforeResend) this.#awaitLateAnswer(entry, timeoutsBeforeResend);
    this.#onTimeout(socket, TIMED_OUT_DELAY_MS, noAnswerError(entry, this.#options.timeoutMs));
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
    // Every copy of the entry fails when its socket is lost, but only the first counts.
    if (outcome.retry === 'next socket' && outcome.written && !this.#attempts.chargeLoss(entry, socket)) return;
    if (kind === 'deferred') {
      const delayMs = typeof outcome.retry === 'number' ? outcome.retry : 0;
      // The tab keeps the lock, because the server's delay is meant for the other tabs too.
      if (delayMs) this.#delay(delayMs);
      this.#lock.announceWorking();
      this.#attempts.onDeferred(id, error, delayMs);
    } else if (kind === 'login') {
      this.#waitForLogin(error, id);
    } else if (kind === 'unanswered') {
      await this.#repository.update(withTryCounted(entry, error, this.#options.maxTries));
    } else if (kind === 'final') {
      this.#onProgress();
      const isNewId = needsNewMessageId(outcome, this.#attempts.wereAllSendsRefused(id));
      if (isNewId) this.onNewMessageId(id);
      await this.#repository.update({ ...entry, error, messageId: isNewId ? nextMessageId(entry) : entry.messageId });
    }
  }

  /** An outcome counts after a timeout too. It ends the wait that the timeout began, and may begin another. */
  #onLateOutcome(sent: Entry, socket: Socket, outcome: AttemptOutcome): Promise<void> {
    if (sent.key === this.#overdueKey) this.#overdueTimer.stop();
    if (this.#releasesLockInDelay) this.#delayTimer.stop();
    this.scheduleUpdate();
    return this.#onOutcome(sent, socket, outcome);
  }

  #onProgress(): void {
    this.#timedOutSocket = undefined;
    this.#attempts.onEntryFinished();
  }

  // Waits

  /** Resolves with false after `timeoutMs`. Until then, it rejects if `work` does. */
  async #finishesInTime(work: Promise<unknown>): Promise<boolean> {
    const timeout = new Promise<boolean>((resolve) => {
      this.#timeoutTimer.start(this.#options.timeoutMs, () => resolve(false));
    });
    this.#isAwaitingServer = true;
    try {
      return await Promise.race([work.then(() => true), timeout]);
    } finally {
      this.#isAwaitingServer = false;
      this.#timeoutTimer.stop();
    }
  }

  #onTimeout(socket: Socket, delayMs: number, error: Error): void {
    this.#timedOutSocket = socket;
    this.#options.ownerCheck.clearConfirmation();
    this.#releaseLockAndWait(delayMs);
    this.#options.onError(error);
  }

  /** Holds an entry back for a number of timeouts, and reports each. Other tabs may send it meanwhile. */
  #awaitLateAnswer(entry: Entry, timeouts: number): void {
    const { timeoutMs, onError } = this.#options;
    this.#overdueKey = entry.key;
    this.#overdueTimer.start(timeoutMs, () => {
      if (timeouts > 1) this.#awaitLateAnswer(entry, timeouts - 1);
      this.scheduleUpdate();
      onError(noAnswerError(entry, timeoutMs));
    });
  }

  #waitForLogin(error: Error, refusedId?: string): void {
    this.#options.ownerCheck.clearConfirmation();
    this.#releaseLockAndWait(this.#attempts.onLoginFailed(error, refusedId));
  }

  /** Waits, and lets another tab send meanwhile. */
  #releaseLockAndWait(delayMs: number): void {
    this.#delay(delayMs);
    this.#releasesLockInDelay = true;
  }

  #delay(delayMs: number): void {
    this.#releasesLockInDelay = false;
    this.#options.ownerCheck.requireRecheck();
    if (this.#isStarted) this.#delayTimer.start(delayMs, () => this.scheduleUpdate());
  }
}

function noAnswerError({ id, method }: Entry, timeoutMs: number): SocketError {
  return new SocketError('TIMEOUT', `"${method}" (entry "${id}") had no answer for ${timeoutMs} ms, and stays pending`);
}
