import { type Observable, ReplaySubject, Subject } from 'rxjs';
import { channelLinkOf } from '../channel/index.js';
import { disposedError, type MessageLink, SocketError } from '../connector/index.js';
import { findPage, findPageWithLocks, type PageWithLocks, watchPageSleep } from '../election/index.js';
import { wire } from '../rpc/index.js';
import { check } from '../support/checks.js';
import { DISPOSE } from '../support/disposal.js';
import { type Deferred, markHandled, noop, rejected } from '../support/promises.js';
import { randomId } from '../support/randomId.js';
import type { Release } from '../support/RefCount.js';
import { Timer } from '../support/Timer.js';
import { runInZone, runOutsideZone, type ZoneLike } from '../support/Zone.js';
import { copyParams } from './copyParams.js';
import type { Entry } from './format.js';
import { pageStateOf } from './pageState.js';
import { Repository } from './Repository.js';
import { Sender, type SenderOptions } from './Sender.js';
import { type Outcome, SyncChannel } from './SyncChannel.js';
import type { OutboxItem, OutboxReceipt, OutboxStore } from './types.js';

/**
 * Each emission of `items$` builds the whole list, so emitting for every change of a long queue would take quadratic
 * time. Above this size, `items$` emits at most once in `size / ENTRIES_PER_MS` milliseconds.
 */
const MAX_UNTHROTTLED_ENTRIES = 256;
const ENTRIES_PER_MS = 50;

interface OutboxImplOptions extends Pick<SenderOptions, 'ownerCheck' | 'maxTries' | 'timeoutMs' | 'onFailure'> {
  readonly store: OutboxStore;
  readonly owner: string | undefined;
  /** The peer that `identify` uses. It is disposed with the outbox. */
  readonly peer: { dispose(): void };
}

/**
 * Implements {@link Outbox}, without the types of the API map. It passes commands to a {@link Repository}, and turns
 * the repository's events into `items$`, settled `answer` promises and updates of the {@link Sender}.
 */
export class OutboxImpl {
  readonly items$: Observable<readonly unknown[]>;
  readonly error$: Observable<Error>;
  readonly #items = new ReplaySubject<readonly OutboxItem[]>(1);
  readonly #errors = new Subject<Error>();
  /** The unsettled `answer` promises, by entry id. An id has several if it was enqueued more than once. */
  readonly #answers = new Map<string, Deferred<unknown>[]>();
  readonly #sendsJson: boolean;
  readonly #zone: ZoneLike | undefined;
  readonly #throttleTimer: Timer;
  readonly #peer: OutboxImplOptions['peer'];
  readonly #repository: Repository;
  readonly #sender: Sender;
  readonly #stopWatchingPage: Release;
  #disposed = false;

  constructor(channel: MessageLink<unknown, unknown>, options: OutboxImplOptions) {
    const { store, owner, timeoutMs } = options;
    const link = channelLinkOf(channel);
    const zone = link.settings?.zone;
    this.items$ = this.#items.asObservable();
    this.error$ = this.#errors.asObservable();
    this.#sendsJson = !link.hasCustomCodec;
    this.#zone = zone;
    this.#throttleTimer = new Timer(zone);
    this.#peer = options.peer;

    // Tabs work together only if the store has a name.
    const isShared = store.name !== undefined;
    const page = isShared ? findPage() : undefined;
    const pageWithLocks = isShared ? findPageWithLocks() : undefined;
    // This names the lock and the channels. It is fixed, because another tab may be running an earlier release.
    const name = `rx-socket-connector/outbox/1/${JSON.stringify([store.name, owner])}`;
    const globalScope = findGlobalScope();
    const pageState = pageStateOf(store, name, globalScope);

    this.#repository = new Repository(
      { store, owner, pageState, timeoutMs, zone, syncChannel: page && new SyncChannel(page, name) },
      {
        onAdding: (id) => this.#sender.onNewMessageId(id),
        onStored: (entry) => this.#onStored(entry),
        onRemoved: (id, outcome) => this.#onRemoved(id, outcome),
        onChange: () => this.#onChange(),
        onError: (error) => this.#onError(error),
      },
    );
    this.#sender = new Sender(channel, this.#repository, {
      ...options,
      globalScope,
      zone,
      isAwaited: (id) => this.#answers.has(id),
      onError: (error) => this.#onError(error),
    });

    runOutsideZone(zone, () => this.#start(pageWithLocks, name));
    this.#stopWatchingPage = runOutsideZone(zone, () =>
      watchPageSleep(page, (isAwake) => (isAwake ? this.#start(pageWithLocks, name) : this.#stop())),
    );
  }

  /** Keeps Vue from wrapping the outbox in a proxy, through which private fields cannot be reached. */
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
    const answer = createDeferred();
    // The answer is registered only when the write starts. If a `discard()` of the same id is still queued, an answer
    // that was registered now would be rejected together with the old entry.
    const stored = this.#submit(() => this.#repository.add(id, method, copy, () => this.#addAnswer(id, answer)));
    stored.catch((error: unknown) => {
      // Only this call has failed. The id may have an entry from an earlier call, whose answer is still to come.
      answer.reject(error);
      this.#forgetAnswer(id, answer);
    });
    return { id, stored, answer: markHandled(answer.promise) };
  }

  retry(id: string): Promise<void> {
    return this.#submit(() => this.#repository.retry(id));
  }

  discard(id: string): Promise<void> {
    if (this.#disposed) return rejected(disposedError('outbox'));
    return markHandled(this.#repository.discard(id));
  }

  dispose(): void {
    if (this.#disposed) return;
    this.#disposed = true;
    this.#stopWatchingPage();
    this.#throttleTimer.stop();
    this.#sender.dispose();
    this.#peer.dispose();
    this.#repository.dispose();
    const error = outboxDisposedError();
    for (const id of this.#answers.keys()) this.#rejectAnswers(id, error);
    this.#items.complete();
    this.#errors.complete();
  }

  [DISPOSE](): void {
    this.dispose();
  }

  #start(page: PageWithLocks | undefined, electionName: string): void {
    this.#sender.start(page, electionName);
    this.#repository.start();
  }

  /** A sleeping page must give up its lock, or no other tab could send. */
  #stop(): void {
    this.#repository.stop();
    this.#sender.stop();
  }

  /** Runs a write that makes an entry pending, and then connects if the retry policy has given up. */
  #submit(write: () => Promise<void>): Promise<void> {
    if (this.#disposed) return rejected(disposedError('outbox'));
    // An idle sender connects by itself when the entry appears.
    if (this.#sender.isIdle) return markHandled(write());
    return markHandled(write().then(() => this.#sender.connectIfNeeded()));
  }

  // Events of the repository. Answers are settled from these, so it does not matter which tab sent the entry.

  #onStored({ id, error }: Entry): void {
    if (!error) return;
    this.#sender.onFailed(id);
    this.#rejectAnswers(id, error);
  }

  #onRemoved(id: string, outcome: Outcome): void {
    this.#sender.onRemoved(id);
    if (outcome.kind === 'answered') {
      for (const { resolve } of this.#takeAnswers(id)) resolve(outcome.result);
    } else if (outcome.kind === 'discarded') {
      this.#rejectAnswers(id, new SocketError('DISPOSED', 'The entry was discarded'));
    } else {
      const message = 'The entry left the store while this tab slept, so its answer is unknown';
      this.#rejectAnswers(id, new SocketError('STORE_FAILED', message));
    }
  }

  #onChange(): void {
    if (this.#disposed) return;
    this.#sender.scheduleUpdate();
    const { size } = this.#repository.entries;
    if (size <= MAX_UNTHROTTLED_ENTRIES) this.#emitItems();
    else if (!this.#throttleTimer.running) this.#throttleTimer.start(size / ENTRIES_PER_MS, () => this.#emitItems());
  }

  #onError(error: Error): void {
    runInZone(this.#zone, () => this.#errors.next(error));
  }

  #emitItems(): void {
    this.#throttleTimer.stop();
    runInZone(this.#zone, () => this.#items.next(this.#repository.entries.all.map(toItem)));
  }

  // Answers

  #addAnswer(id: string, answer: Deferred<unknown>): void {
    if (this.#disposed) answer.reject(outboxDisposedError());
    else this.#answers.set(id, [...(this.#answers.get(id) ?? []), answer]);
  }

  #forgetAnswer(id: string, answer: Deferred<unknown>): void {
    const others = this.#takeAnswers(id).filter((other) => other !== answer);
    if (others.length) this.#answers.set(id, others);
  }

  #rejectAnswers(id: string, error: unknown): void {
    for (const { reject } of this.#takeAnswers(id)) reject(error);
  }

  #takeAnswers(id: string): Deferred<unknown>[] {
    const answers = this.#answers.get(id) ?? [];
    this.#answers.delete(id);
    return answers;
  }
}

/** A worker has no `window`. */
function findGlobalScope(): Partial<EventTarget> {
  const globals: Partial<typeof globalThis> = globalThis;
  return globals.window ?? globals;
}

function createDeferred(): Deferred<unknown> & { readonly promise: Promise<unknown> } {
  let deferred: Deferred<unknown> = { resolve: noop, reject: noop };
  const promise = new Promise((resolve, reject) => {
    deferred = { resolve, reject };
  });
  return { ...deferred, promise };
}

function outboxDisposedError(): SocketError {
  return new SocketError('DISPOSED', 'The outbox was disposed. Its entries remain in the store');
}

function toItem({ id, method, params, tries, error }: Entry): OutboxItem {
  return error
    ? { id, method, params, state: 'failed', tries, error }
    : { id, method, params, state: 'pending', tries };
}
