import { type Observable, ReplaySubject, Subject } from 'rxjs';
import { channelLinkOf } from '../channel/index.js';
import { disposedError, type MessageLink, SocketError } from '../connector/index.js';
import { findPage, findPageWithLocks, watchPageSleep } from '../election/index.js';
import { wire } from '../rpc/index.js';
import { check } from '../support/checks.js';
import { DISPOSE } from '../support/disposal.js';
import { markHandled, rejected, RESOLVED } from '../support/promises.js';
import { randomId } from '../support/randomId.js';
import type { Release } from '../support/RefCount.js';
import { Timer } from '../support/Timer.js';
import { runInZone, runOutsideZone, type ZoneLike } from '../support/Zone.js';
import { Answers } from './Answers.js';
import { copyParams } from './copyParams.js';
import type { Entry } from './format.js';
import { Repository } from './Repository.js';
import { Sender, type SenderOptions } from './Sender.js';
import { SyncChannel } from './SyncChannel.js';
import type { OutboxItem, OutboxReceipt, OutboxStore } from './types.js';

/** A list of more entries is shown only every `size / ENTRIES_PER_MS`, so that a long queue does not take quadratic time. */
const MAX_UNTHROTTLED_ENTRIES = 256;
const ENTRIES_PER_MS = 50;

interface OutboxImplOptions extends Pick<SenderOptions, 'owner' | 'identify' | 'maxTries' | 'prepare'> {
  readonly store: OutboxStore;
  /** The one that `identify` calls with. */
  readonly peer: { dispose(): void };
}

/** An {@link Outbox} without its type map. */
export class OutboxImpl {
  readonly items$: Observable<readonly unknown[]>;
  readonly error$: Observable<Error>;
  readonly #items = new ReplaySubject<readonly OutboxItem[]>(1);
  readonly #errors = new Subject<Error>();
  readonly #answers = new Answers();
  readonly #sendsJson: boolean;
  readonly #zone: ZoneLike | undefined;
  readonly #throttleTimer: Timer;
  readonly #peer: OutboxImplOptions['peer'];
  readonly #repository: Repository;
  readonly #sender: Sender;
  readonly #stopWatchingPage: Release;
  #disposed = false;

  constructor(channel: MessageLink<unknown, unknown>, options: OutboxImplOptions) {
    const { store, owner } = options;
    const link = channelLinkOf(channel);
    const zone = (this.#zone = link.settings?.zone);
    const report = (error: Error): void => runInZone(zone, () => this.#errors.next(error));
    this.items$ = this.#items.asObservable();
    this.error$ = this.#errors.asObservable();
    this.#sendsJson = !link.hasCustomCodec;
    this.#throttleTimer = new Timer(zone);
    this.#peer = options.peer;
    this.#repository = new Repository(store, owner, zone, {
      onStored: (entry) => this.#answers.stored(entry),
      onRemoved: (entry, fate) => this.#answers.removed(entry, fate),
      onChange: () => this.#onChange(),
      onError: report,
    });
    this.#sender = new Sender(channel, this.#repository, {
      ...options,
      zone,
      onError: report,
      isAwaited: (id) => this.#answers.has(id),
    });

    const [page, host] = store.name === undefined ? [] : [findPage(), findPageWithLocks()];
    const name = `rx-socket-connector/outbox/1/${JSON.stringify([store.name, owner])}`;
    const news = page && new SyncChannel(page, `${name}/news`);
    const join = (): void => {
      this.#sender.start(host, name);
      this.#repository.start(news);
    };
    const leave = (): void => {
      this.#repository.stop();
      this.#sender.stop();
    };
    runOutsideZone(zone, join);
    this.#stopWatchingPage = runOutsideZone(zone, () => watchPageSleep(page, (awake) => (awake ? join() : leave())));
  }

  /** Keeps Vue from wrapping it in a proxy, through which private fields cannot be reached. */
  get [Symbol.toStringTag](): string {
    return 'Outbox';
  }

  enqueue(
    method: string,
    params?: unknown,
    { id = randomId() }: { readonly id?: string } = {},
  ): OutboxReceipt<unknown> {
    wire.checkRequest(method, params);
    check(typeof id === 'string' && id, 'id', 'a string, and not empty');
    const copy = copyParams(params, this.#sendsJson);
    let stored = RESOLVED;
    const answer = new Promise((resolve, reject) => {
      // Not before its turn, or it would hear of an earlier entry with that id that is being discarded.
      const onTurn = (): void =>
        this.#disposed ? reject(outboxDisposedError()) : this.#answers.add(id, { resolve, reject });
      stored = this.#submit(() => this.#repository.add(id, method, copy, onTurn));
      stored.catch((error: unknown) => {
        reject(error);
        this.#answers.fail(id, error);
      });
    });
    return { id, stored, answer: markHandled(answer) };
  }

  retry(id: string): Promise<void> {
    return this.#submit(() => this.#repository.retry(id));
  }

  discard(id: string): Promise<void> {
    return this.#disposed ? rejected(disposedError('outbox')) : markHandled(this.#repository.discard(id));
  }

  dispose(): void {
    if (this.#disposed) return;
    this.#disposed = true;
    this.#stopWatchingPage();
    this.#throttleTimer.stop();
    this.#sender.dispose();
    this.#peer.dispose();
    this.#repository.stop();
    this.#answers.failAll(outboxDisposedError());
    this.#items.complete();
    this.#errors.complete();
  }

  [DISPOSE](): void {
    this.dispose();
  }

  #submit(write: () => Promise<void>): Promise<void> {
    if (this.#disposed) return rejected(disposedError('outbox'));
    return markHandled(write().then(() => this.#sender.connectIfNeeded()));
  }

  #onChange(): void {
    const { size } = this.#repository.entries;
    if (this.#disposed) return;
    this.#sender.scheduleUpdate();
    if (size <= MAX_UNTHROTTLED_ENTRIES) this.#emitItems();
    else if (!this.#throttleTimer.running) this.#throttleTimer.start(size / ENTRIES_PER_MS, () => this.#emitItems());
  }

  #emitItems(): void {
    this.#throttleTimer.stop();
    runInZone(this.#zone, () => this.#items.next(this.#repository.entries.all.map(toItem)));
  }
}

function outboxDisposedError(): SocketError {
  return new SocketError('DISPOSED', 'The outbox was disposed. What it has stored is kept');
}

function toItem({ id, method, params, tries, error }: Entry): OutboxItem {
  return error
    ? { id, method, params, state: 'failed', tries, error }
    : { id, method, params, state: 'pending', tries };
}
