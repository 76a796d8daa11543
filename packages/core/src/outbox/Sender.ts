import { SocketObserver, type SocketObserverHandler } from '../channel/index.js';
import {
  isSocketError,
  linkOf,
  type MessageLink,
  SERVICE_RESTART,
  type Socket,
  SocketError,
  wrapError,
} from '../connector/index.js';
import { DEFAULT_TAKEOVER_MS, Election, type ElectionListener, type PageWithLocks } from '../election/index.js';
import { type AttemptOutcome, AttemptSender, INTERNAL_ERROR, isRpcError, type PeerOptions } from '../rpc/index.js';
import { toError } from '../support/checks.js';
import { exponentialDelay } from '../support/exponentialDelay.js';
import { nextMicrotask, noop } from '../support/promises.js';
import { randomId } from '../support/randomId.js';
import type { Release } from '../support/RefCount.js';
import { Timer } from '../support/Timer.js';
import { runOutsideZone, type ZoneLike } from '../support/Zone.js';
import type { Entry } from './format.js';
import type { Repository } from './Repository.js';

/** The back-off while the store fails or the owner is not logged in. A login may still come on the same socket. */
const INITIAL_BACKOFF_MS = 500;
const MAX_BACKOFF_MS = 30_000;
/** How long an entry must stay missing from the store before it counts as evicted. */
const MISSING_ENTRY_DELAY_MS = 500;

export interface SenderOptions extends Pick<PeerOptions, 'prepare'> {
  readonly owner: string | undefined;
  /** Asks the server who is logged in. */
  readonly identify: (() => Promise<unknown>) | undefined;
  readonly maxTries: number;
  readonly zone: ZoneLike | undefined;
  /** Whether this outbox has returned an `answer` promise for the id, and has not settled it yet. */
  readonly isAwaited: (id: string) => boolean;
  readonly onError: (error: Error) => void;
}

type FailedAttempt = Exclude<AttemptOutcome, { retry: 'done' }>;

/**
 * Sends the pending entries, oldest first and one at a time. Every event schedules `#update`, which looks at the
 * current state and starts the next of these steps:
 *
 * 1. Keep the socket open while any entry is pending.
 * 2. Check that the owner is logged in on that socket. An outbox outlives a logout, so without this check one user's
 *    entries could be sent under the next user's login.
 * 3. Campaign in the election. A tab is a candidate only while it could send, so that an offline tab blocks no other.
 * 4. Once elected, read the store, in case it has an older entry that this tab was not told of.
 * 5. Send the oldest pending entry, and record the result in the repository.
 */
export class Sender implements SocketObserverHandler<unknown>, ElectionListener {
  readonly #repository: Repository;
  readonly #options: SenderOptions;
  readonly #observer: SocketObserver<unknown, unknown>;
  readonly #attempts: AttemptSender;
  /** No step starts while this is running. */
  readonly #delayTimer: Timer;
  /** Exists between `start()` and `stop()`. */
  #election: Election | undefined;
  #isCandidate = false;
  /** `elected` becomes `sending` when the read of step 4 begins. */
  #role: 'follower' | 'elected' | 'sending' = 'follower';
  #releaseSocket: Release | undefined;
  /** The socket on which `identify` has returned the owner. */
  #identifiedSocket: Socket | undefined;
  /** Whether an asynchronous step is in progress. */
  #isBusy = false;
  #lastSentKey = '';
  /** The key of the last entry that was in memory, but was not found in the store. */
  #lastMissingKey = '';
  /** How many attempts have ended in "try again" since the last success or new socket. */
  #tryAgainCount = 0;
  /** How many login and store failures there have been since the last success or new socket. */
  #failures = 0;

  constructor(channel: MessageLink<unknown, unknown>, repository: Repository, options: SenderOptions) {
    this.#repository = repository;
    this.#options = options;
    this.#delayTimer = new Timer(options.zone);
    this.#attempts = new AttemptSender(channel, { prepare: options.prepare });
    this.#observer = new SocketObserver(linkOf(channel), this);
    this.#observer.setIdleMode('sockets');
  }

  // Commands

  /** Without a `page` there are no locks, so this tab wins the election whenever it campaigns. */
  start(page: PageWithLocks | undefined, electionName: string): void {
    const { zone } = this.#options;
    this.#election = new Election(page, electionName, { takeoverMs: DEFAULT_TAKEOVER_MS, zone }, this);
  }

  /** Leaves the election and releases the socket. An attempt that is in progress may still finish. */
  stop(): void {
    const election = this.#election;
    this.#election = undefined;
    this.#isCandidate = false;
    election?.close();
    this.scheduleUpdate();
  }

  dispose(): void {
    this.stop();
    this.#attempts.dispose();
    this.#observer.setIdleMode('off');
  }

  /** Is called for new work. If entries are pending and the retry policy has given up, this connects again. */
  connectIfNeeded(): void {
    if (this.#releaseSocket) this.#observer.connectIfNeeded();
  }

  /** The update runs in a microtask, so that it never sees a half-finished change of the repository or connector. */
  scheduleUpdate(): void {
    nextMicrotask(() => runOutsideZone(this.#options.zone, () => this.#update()));
  }

  // Events of the socket and the election

  onOpen(): void {
    this.#delayTimer.stop();
    this.#resetBackoff();
    nextMicrotask(() => {
      if (this.#election) this.#repository.readIfStale();
    });
    this.scheduleUpdate();
  }

  onClose(): void {
    this.scheduleUpdate();
  }

  onElected(): void {
    this.#role = 'elected';
    this.scheduleUpdate();
  }

  onDeposed(): void {
    this.#role = 'follower';
  }

  // Choosing the next step

  #update(): void {
    const { entries } = this.#repository;
    const entry = this.#election ? entries.firstPending : undefined;
    // If the entry in flight has been removed, as by `discard()`, the queue must not keep waiting for its answer.
    if (!entries.get(this.#lastSentKey)) this.#attempts.abandon();
    if (entry) this.#retainSocket();
    else this.#becomeIdle();

    const { socket } = this.#observer;
    const isOwnerLoggedIn = !!socket?.open && (!this.#options.identify || socket === this.#identifiedSocket);
    this.#setCandidate(!!entry && isOwnerLoggedIn);
    if (!entry || !socket?.open || this.#isBusy || this.#delayTimer.running) return;

    if (!isOwnerLoggedIn) {
      this.#waitFor(this.#identify(socket));
    } else if (this.#role === 'elected') {
      this.#role = 'sending';
      this.#waitFor(this.#repository.readNewEntries());
    } else if (this.#role === 'sending') {
      this.#waitFor(this.#checkAndSend(entry, socket));
    }
  }

  #retainSocket(): void {
    if (this.#releaseSocket) return;
    this.#releaseSocket = this.#observer.retain();
    this.#observer.connectIfNeeded();
  }

  #becomeIdle(): void {
    this.#delayTimer.stop();
    this.#releaseSocket?.();
    this.#releaseSocket = undefined;
  }

  #setCandidate(isCandidate: boolean): void {
    if (isCandidate === this.#isCandidate) return;
    this.#isCandidate = isCandidate;
    if (isCandidate) this.#election?.campaign();
    else this.#election?.withdraw();
  }

  /** A step rejects only with an error of the repository, which has already reported it. */
  #waitFor(step: Promise<void>): void {
    this.#isBusy = true;
    void step.catch(noop).then(() => {
      this.#isBusy = false;
      this.scheduleUpdate();
    });
  }

  // The steps

  async #identify(socket: Socket): Promise<void> {
    try {
      const user = await this.#options.identify?.();
      if (user !== this.#options.owner) throw new Error("the logged-in user is not the outbox's owner");
      this.#identifiedSocket = socket;
    } catch (cause) {
      // If the socket has closed, that explains the failure, and the next socket is checked anyway.
      if (socket.open) this.#waitForLogin(wrapError('AUTH_FAILED', 'identify failed', cause));
    }
  }

  /** The store is checked first, because another tab may have discarded or sent the entry a moment ago. */
  async #checkAndSend(entry: Entry, socket: Socket): Promise<void> {
    const repository = this.#repository;
    const isInStore = await repository.isInStore(entry.key).catch(noop);
    // The leader, the socket or the queue may have changed while the store was being read.
    if (this.#role !== 'sending' || !socket.open || repository.entries.firstPending !== entry) return;
    const readFailed = isInStore === undefined;
    if (readFailed) return this.#backOff();
    return isInStore ? this.#send(entry, socket) : this.#onMissingFromStore(entry, socket);
  }

  async #onMissingFromStore(entry: Entry, socket: Socket): Promise<void> {
    const { key, id } = entry;
    if (!this.#repository.hasSyncChannel) {
      // Assume that another outbox on this store has sent the entry. That outbox cannot pass the answer on, so if the
      // answer is awaited here, the entry is sent again. The server's `deduplicate` makes that harmless.
      return this.#options.isAwaited(id)
        ? this.#send(entry, socket)
        : this.#repository.remove(key, { kind: 'unknown' });
    }
    if (this.#lastMissingKey !== key) {
      // Another tab's `removed` message, or its write, may still be on the way. Check once more after a delay.
      this.#lastMissingKey = key;
      return this.#delay(MISSING_ENTRY_DELAY_MS);
    }
    this.#options.onError(
      new SocketError(
        'STORE_FAILED',
        `The store has lost "${id}", possibly in an eviction. The entry is sent from memory`,
      ),
    );
    return this.#send(entry, socket);
  }

  async #send(entry: Entry, socket: Socket): Promise<void> {
    const { key, messageId, method, params } = entry;
    this.#lastSentKey = key;
    const attempt = await this.#attempts.send(socket, messageId, method, params, this.#tryAgainCount + 1);
    if (attempt.retry !== 'done') return this.#onAttemptFailed(entry, attempt);
    this.#resetBackoff();
    await this.#repository.remove(key, { kind: 'answered', result: attempt.result });
  }

  // Failures and delays

  /** Implements the table "When a send fails" in docs/outbox.md. An entry that is not updated here is sent again. */
  async #onAttemptFailed(entry: Entry, { retry, error, written }: FailedAttempt): Promise<void> {
    if (typeof retry === 'number') {
      this.#tryAgainCount++;
      return this.#delay(retry);
    }
    const authError = findAuthError(error);
    if (authError && retry === 'never') return this.#waitForLogin(authError);
    // The attempt was abandoned, or the connector was reset or disposed. The entry is not at fault.
    if (isSocketError(error) && (error.code === 'DISPOSED' || error.code === 'RESET')) return;
    if (retry === 'never') return this.#markFailed(entry, error);

    // The socket was lost. Count a try only if the call was written, and the close was not ours or a restart.
    const serverRestarted = isSocketError(error) && error.closeCode === SERVICE_RESTART;
    const closedByUs = this.#observer.link.linkState.phase === 'paused';
    if (written && !serverRestarted && !closedByUs) await this.#countTry(entry, error);
  }

  /**
   * Also chooses the message id for a later `retry()`. If the server refused the call, the id must change, because
   * `deduplicate` would repeat the same refusal. In every other case the call may have taken effect, so the id must
   * not change. That includes -32603, which the server sends when a handler has run but its result could not be sent.
   */
  #markFailed({ key, id }: Entry, cause: unknown): Promise<void> {
    const error = toError(cause);
    const wasRefused = isRpcError(cause) && cause.code !== INTERNAL_ERROR;
    return this.#repository.update(key, wasRefused ? { error, messageId: `${id}:${randomId()}` } : { error });
  }

  /** Counts an attempt that got no answer, and fails the entry if that was its last try. */
  #countTry(entry: Entry, cause: unknown): Promise<void> {
    const tries = entry.tries + 1;
    const isLastTry = tries >= this.#options.maxTries;
    const error = isLastTry
      ? wrapError('CONNECTION_LOST', `The entry was sent ${tries} times with no answer`, cause)
      : undefined;
    return this.#repository.update(entry.key, { tries, error });
  }

  #waitForLogin(error: Error): void {
    // The next login on this socket may be another user's, so `identify` must run again.
    this.#identifiedSocket = undefined;
    // Only the first failure of a series is reported.
    if (this.#failures === 0) this.#options.onError(error);
    this.#backOff();
  }

  #backOff(): void {
    this.#failures++;
    this.#delay(exponentialDelay(INITIAL_BACKOFF_MS, this.#failures, MAX_BACKOFF_MS));
  }

  #resetBackoff(): void {
    this.#tryAgainCount = 0;
    this.#failures = 0;
  }

  #delay(delayMs: number): void {
    if (this.#election) this.#delayTimer.start(delayMs, () => this.scheduleUpdate());
  }
}

/** Finds `AUTH_FAILED` from the server, or from a `prepare` that has no token. What `prepare` throws is the `cause`. */
function findAuthError(error: unknown): Error | undefined {
  const found = [error, toError(error).cause].find((each) => isSocketError(each) && each.code === 'AUTH_FAILED');
  return found ? toError(found) : undefined;
}
