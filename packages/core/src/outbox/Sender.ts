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
import type { Ledger } from './Repository.js';

/** For a login, which may still come on the same socket, and for a store that fails. */
const FIRST_WAIT_MS = 500;
const LONGEST_WAIT_MS = 30_000;

export interface SenderOptions extends Pick<PeerOptions, 'prepare'> {
  readonly owner: string | undefined;
  readonly identify: (() => Promise<unknown>) | undefined;
  readonly maxTries: number;
  readonly zone: ZoneLike | undefined;
  /** Whether this tab awaits that entry's answer. */
  readonly isAwaited: (id: string) => boolean;
  readonly report: (error: Error) => void;
}

/** Sends the pending entries one at a time, while this tab has the owner's socket and has been elected. */
export class Sender implements SocketHandler<unknown>, ElectionListener {
  readonly #ledger: Ledger;
  readonly #options: SenderOptions;
  readonly #follower: SocketObserver<unknown, unknown>;
  readonly #calls: AttemptSender;
  readonly #wait: Timer;
  #election: Election | undefined;
  #standing = false;
  #role: 'waiting' | 'elected' | 'sending' = 'waiting';
  #release: Release | undefined;
  #identified: Socket | undefined;
  #busy = false;
  /** The key of the entry that was sent last, and of one that the store did not have a moment ago. */
  #sent = '';
  #missed = '';
  /** How often in a row the server has said "try again", and how often anything else has put a send off. */
  #refusals = 0;
  #hitches = 0;

  constructor(channel: MessageLink<unknown, unknown>, ledger: Ledger, options: SenderOptions) {
    this.#ledger = ledger;
    this.#options = options;
    this.#wait = new Timer(options.zone);
    this.#calls = new AttemptSender(channel, { prepare: options.prepare });
    this.#follower = new SocketObserver(linkOf(channel), this);
    this.#follower.setIdleMode('sockets');
  }

  start(host: PageWithLocks | undefined, name: string): void {
    this.#election = new Election(host, name, { takeoverMs: DEFAULT_TAKEOVER_MS, zone: this.#options.zone }, this);
  }

  stop(): void {
    const election = this.#election;
    this.#election = undefined;
    this.#standing = false;
    election?.close();
    this.proceed();
  }

  dispose(): void {
    this.stop();
    this.#calls.dispose();
    this.#follower.setIdleMode('off');
  }

  /** For new work: dials again, if the connector has given up. */
  demand(): void {
    if (this.#release) this.#follower.connectIfNeeded();
  }

  /** Takes the next step, a moment later so that no change is under way. */
  proceed(): void {
    nextMicrotask(() => runOutsideZone(this.#options.zone, () => this.#next()));
  }

  onOpen(): void {
    this.#wait.stop();
    this.#refusals = this.#hitches = 0;
    nextMicrotask(() => this.#election && this.#ledger.refresh());
    this.proceed();
  }

  onClose(): void {
    this.proceed();
  }

  onElected(): void {
    this.#role = 'elected';
    this.proceed();
  }

  onDeposed(): void {
    this.#role = 'waiting';
  }

  readonly onStateChange = noop;
  readonly onMessage = noop;
  readonly onError = noop;
  readonly onComplete = noop;
  readonly onTabMessage = noop;

  #next(): void {
    const entry = this.#election && this.#ledger.entries.firstPending;
    if (!this.#ledger.entries.get(this.#sent)) this.#calls.abandon();
    if (!entry) this.#rest();
    else if (!this.#release) {
      this.#release = this.#follower.retain();
      this.#follower.connectIfNeeded();
    }
    const { socket } = this.#follower;
    const isOwners = !!socket?.open && (!this.#options.identify || socket === this.#identified);
    this.#stand(!!entry && isOwners);
    if (!entry || !socket?.open || this.#busy || this.#wait.running) return;
    if (!isOwners) this.#work(this.#identify(socket));
    else if (this.#role === 'sending') this.#work(this.#send(entry, socket));
    else if (this.#role === 'elected') {
      this.#role = 'sending';
      this.#work(this.#ledger.catchUp());
    }
  }

  #rest(): void {
    this.#wait.stop();
    this.#release?.();
    this.#release = undefined;
  }

  #stand(stands: boolean): void {
    if (stands === this.#standing) return;
    this.#standing = stands;
    if (stands) this.#election?.campaign();
    else this.#election?.withdraw();
  }

  /** The ledger has reported whatever the work rejects with. */
  #work(work: Promise<void>): void {
    this.#busy = true;
    void work.catch(noop).then(() => {
      this.#busy = false;
      this.proceed();
    });
  }

  async #identify(socket: Socket): Promise<void> {
    try {
      if ((await this.#options.identify?.()) !== this.#options.owner)
        throw new Error("it is not the outbox's owner who is logged in");
      this.#identified = socket;
    } catch (cause) {
      if (socket.open) this.#awaitLogin(wrapError('AUTH_FAILED', 'identify failed', cause));
    }
  }

  async #send(entry: Entry, socket: Socket): Promise<void> {
    const { key, id, messageId, method, params } = entry;
    const ledger = this.#ledger;
    const isStored = await ledger.isInStore(entry).catch(noop);
    if (this.#role !== 'sending' || !socket.open || ledger.entries.firstPending !== entry) return;
    if (isStored === undefined) return this.#backOff();
    if (!isStored && ledger.linked) {
      // Another tab's word of a discard, or its write, may still be on the way.
      if (this.#missed !== key) {
        this.#missed = key;
        return this.#putOff(FIRST_WAIT_MS);
      }
      this.#options.report(
        new SocketError('STORE_FAILED', `The store has lost "${id}", as in an eviction. It is sent from memory`),
      );
    } else if (!isStored && !this.#options.isAwaited(id)) return ledger.finish(key, { kind: 'unknown' });
    this.#sent = key;
    const verdict = await this.#calls.send(socket, messageId, method, params, this.#refusals + 1);
    if (verdict.retry !== 'done') return this.#failed(entry, verdict);
    this.#refusals = this.#hitches = 0;
    await ledger.finish(key, { kind: 'answered', result: verdict.result });
  }

  async #failed(
    { key, id, tries }: Entry,
    { retry: next, error, written: taken }: AttemptOutcome & { retry: RetryDecision },
  ): Promise<void> {
    const { code, closeCode } = isSocketError(error) ? error : { code: undefined, closeCode: undefined };
    // `prepare` may find that it has no token.
    const login = [error, toError(error).cause].find((cause) => isSocketError(cause) && cause.code === 'AUTH_FAILED');
    if (login && next === 'never') return this.#awaitLogin(toError(login));
    if (typeof next === 'number') {
      this.#refusals++;
      return this.#putOff(next);
    }
    if (code === 'DISPOSED' || code === 'RESET') return;
    if (next === 'never') {
      // `deduplicate` would give a retry the same refusal. But a call whose answer could not be sent has had its effect.
      const refused = wire.isRpcError(error) && error.code !== INTERNAL_ERROR;
      return this.#ledger.note(key, { error: toError(error), ...(refused && { messageId: `${id}:${randomId()}` }) });
    }
    if (!taken || closeCode === SERVICE_RESTART || this.#follower.link.linkState.phase === 'paused') return;
    const spent = tries + 1 >= this.#options.maxTries;
    const failure = spent
      ? wrapError('CONNECTION_LOST', `It was sent ${tries + 1} times with no answer`, error)
      : undefined;
    await this.#ledger.note(key, { tries: tries + 1, error: failure });
  }

  /** Whoever logs in next on this socket may be someone else. */
  #awaitLogin(error: Error): void {
    this.#identified = undefined;
    if (!this.#hitches) this.#options.report(error);
    this.#backOff();
  }

  #backOff(): void {
    this.#putOff(exponentialDelay(FIRST_WAIT_MS, ++this.#hitches, LONGEST_WAIT_MS));
  }

  #putOff(ms: number): void {
    if (this.#election) this.#wait.start(ms, () => this.proceed());
  }
}
