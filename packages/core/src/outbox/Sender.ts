import { type SocketHandler, SocketObserver } from '../channel/index.js';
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
import {
  type AttemptOutcome,
  AttemptSender,
  INTERNAL_ERROR,
  type PeerOptions,
  type RetryDecision,
  wire,
} from '../rpc/index.js';
import { toError } from '../support/checks.js';
import { exponentialDelay } from '../support/exponentialDelay.js';
import { nextMicrotask, noop } from '../support/promises.js';
import { randomId } from '../support/randomId.js';
import type { Release } from '../support/RefCount.js';
import { Timer } from '../support/Timer.js';
import { runOutsideZone, type ZoneLike } from '../support/Zone.js';
import type { Entry } from './format.js';
import type { Repository } from './Repository.js';

/** For a login, which may still come on the same socket, and for a store that fails. */
const INITIAL_DELAY_MS = 500;
const MAX_DELAY_MS = 30_000;

export interface SenderOptions extends Pick<PeerOptions, 'prepare'> {
  readonly owner: string | undefined;
  readonly identify: (() => Promise<unknown>) | undefined;
  readonly maxTries: number;
  readonly zone: ZoneLike | undefined;
  /** Whether this tab awaits that entry's answer. */
  readonly isAwaited: (id: string) => boolean;
  readonly onError: (error: Error) => void;
}

/** Sends the pending entries one at a time, while this tab has the owner's socket and has been elected. */
export class Sender implements SocketHandler<unknown>, ElectionListener {
  readonly #repository: Repository;
  readonly #options: SenderOptions;
  readonly #observer: SocketObserver<unknown, unknown>;
  readonly #attempts: AttemptSender;
  readonly #delayTimer: Timer;
  #election: Election | undefined;
  #isCandidate = false;
  #role: 'waiting' | 'elected' | 'sending' = 'waiting';
  #releaseSocket: Release | undefined;
  #identifiedSocket: Socket | undefined;
  #isBusy = false;
  /** The key of the entry that was sent last, and of one that the store did not have a moment ago. */
  #lastSentKey = '';
  #lastMissingKey = '';
  /** How often in a row the server has said "try again", and how often anything else has put a send off. */
  #deferrals = 0;
  #failures = 0;

  constructor(channel: MessageLink<unknown, unknown>, ledger: Repository, options: SenderOptions) {
    this.#repository = ledger;
    this.#options = options;
    this.#delayTimer = new Timer(options.zone);
    this.#attempts = new AttemptSender(channel, { prepare: options.prepare });
    this.#observer = new SocketObserver(linkOf(channel), this);
    this.#observer.setIdleMode('sockets');
  }

  start(host: PageWithLocks | undefined, name: string): void {
    this.#election = new Election(host, name, { takeoverMs: DEFAULT_TAKEOVER_MS, zone: this.#options.zone }, this);
  }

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

  /** For new work: dials again, if the connector has given up. */
  connectIfNeeded(): void {
    if (this.#releaseSocket) this.#observer.connectIfNeeded();
  }

  /** Takes the next step, a moment later so that no change is under way. */
  scheduleUpdate(): void {
    nextMicrotask(() => runOutsideZone(this.#options.zone, () => this.#update()));
  }

  onOpen(): void {
    this.#delayTimer.stop();
    this.#deferrals = this.#failures = 0;
    nextMicrotask(() => this.#election && this.#repository.readIfStale());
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
    this.#role = 'waiting';
  }

  readonly onStateChange = noop;
  readonly onMessage = noop;
  readonly onError = noop;
  readonly onComplete = noop;
  readonly onTabMessage = noop;

  #update(): void {
    const entry = this.#election && this.#repository.entries.firstPending;
    if (!this.#repository.entries.get(this.#lastSentKey)) this.#attempts.abandon();
    if (!entry) this.#rest();
    else if (!this.#releaseSocket) {
      this.#releaseSocket = this.#observer.retain();
      this.#observer.connectIfNeeded();
    }
    const { socket } = this.#observer;
    const isOwners = !!socket?.open && (!this.#options.identify || socket === this.#identifiedSocket);
    this.#setCandidate(!!entry && isOwners);
    if (!entry || !socket?.open || this.#isBusy || this.#delayTimer.running) return;
    if (!isOwners) this.#waitFor(this.#identify(socket));
    else if (this.#role === 'sending') this.#waitFor(this.#send(entry, socket));
    else if (this.#role === 'elected') {
      this.#role = 'sending';
      this.#waitFor(this.#repository.readNewEntries());
    }
  }

  #rest(): void {
    this.#delayTimer.stop();
    this.#releaseSocket?.();
    this.#releaseSocket = undefined;
  }

  #setCandidate(stands: boolean): void {
    if (stands === this.#isCandidate) return;
    this.#isCandidate = stands;
    if (stands) this.#election?.campaign();
    else this.#election?.withdraw();
  }

  /** The ledger has reported whatever the work rejects with. */
  #waitFor(work: Promise<void>): void {
    this.#isBusy = true;
    void work.catch(noop).then(() => {
      this.#isBusy = false;
      this.scheduleUpdate();
    });
  }

  async #identify(socket: Socket): Promise<void> {
    try {
      if ((await this.#options.identify?.()) !== this.#options.owner)
        throw new Error("it is not the outbox's owner who is logged in");
      this.#identifiedSocket = socket;
    } catch (cause) {
      if (socket.open) this.#waitForLogin(wrapError('AUTH_FAILED', 'identify failed', cause));
    }
  }

  async #send(entry: Entry, socket: Socket): Promise<void> {
    const { key, id, messageId, method, params } = entry;
    const ledger = this.#repository;
    const isStored = await ledger.isInStore(entry).catch(noop);
    if (this.#role !== 'sending' || !socket.open || ledger.entries.firstPending !== entry) return;
    if (isStored === undefined) return this.#backOff();
    if (!isStored && ledger.hasSyncChannel) {
      // Another tab's word of a discard, or its write, may still be on the way.
      if (this.#lastMissingKey !== key) {
        this.#lastMissingKey = key;
        return this.#delaySending(INITIAL_DELAY_MS);
      }
      this.#options.onError(
        new SocketError('STORE_FAILED', `The store has lost "${id}", as in an eviction. It is sent from memory`),
      );
    } else if (!isStored && !this.#options.isAwaited(id)) return ledger.remove(key, { kind: 'unknown' });
    this.#lastSentKey = key;
    const verdict = await this.#attempts.send(socket, messageId, method, params, this.#deferrals + 1);
    if (verdict.retry !== 'done') return this.#onAttemptFailed(entry, verdict);
    this.#deferrals = this.#failures = 0;
    await ledger.remove(key, { kind: 'answered', result: verdict.result });
  }

  async #onAttemptFailed(
    { key, id, tries }: Entry,
    { retry: next, error, written: taken }: AttemptOutcome & { retry: RetryDecision },
  ): Promise<void> {
    const { code, closeCode } = isSocketError(error) ? error : { code: undefined, closeCode: undefined };
    // `prepare` may find that it has no token.
    const login = [error, toError(error).cause].find((cause) => isSocketError(cause) && cause.code === 'AUTH_FAILED');
    if (login && next === 'never') return this.#waitForLogin(toError(login));
    if (typeof next === 'number') {
      this.#deferrals++;
      return this.#delaySending(next);
    }
    if (code === 'DISPOSED' || code === 'RESET') return;
    if (next === 'never') {
      // `deduplicate` would give a retry the same refusal. But a call whose answer could not be sent has had its effect.
      const refused = wire.isRpcError(error) && error.code !== INTERNAL_ERROR;
      return this.#repository.update(key, {
        error: toError(error),
        ...(refused && { messageId: `${id}:${randomId()}` }),
      });
    }
    if (!taken || closeCode === SERVICE_RESTART || this.#observer.link.linkState.phase === 'paused') return;
    const spent = tries + 1 >= this.#options.maxTries;
    const failure = spent
      ? wrapError('CONNECTION_LOST', `It was sent ${tries + 1} times with no answer`, error)
      : undefined;
    await this.#repository.update(key, { tries: tries + 1, error: failure });
  }

  /** Whoever logs in next on this socket may be someone else. */
  #waitForLogin(error: Error): void {
    this.#identifiedSocket = undefined;
    if (!this.#failures) this.#options.onError(error);
    this.#backOff();
  }

  #backOff(): void {
    this.#delaySending(exponentialDelay(INITIAL_DELAY_MS, ++this.#failures, MAX_DELAY_MS));
  }

  #delaySending(ms: number): void {
    if (this.#election) this.#delayTimer.start(ms, () => this.scheduleUpdate());
  }
}
