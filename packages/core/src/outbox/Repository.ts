import { isSocketError, SocketError, wrapError } from '../connector/index.js';
import { toError } from '../support/checks.js';
import { exponentialDelay } from '../support/exponentialDelay.js';
import { noop, RESOLVED } from '../support/promises.js';
import { Timer } from '../support/Timer.js';
import type { ZoneLike } from '../support/Zone.js';
import { EntryIndex } from './EntryIndex.js';
import { deserializeEntry, type Entry, keyAfter, serializeEntry } from './format.js';
import type { Outcome, SyncChannel, SyncMessage } from './SyncChannel.js';
import type { OutboxStore } from './types.js';

const MAX_ENTRIES = 20_000;
/** How long another tab may take between its `storing` and `stored` messages before this tab reads the store. */
const STORED_MESSAGE_TIMEOUT_MS = 1000;
/** A failed read is retried after delays that double, for about a minute. After that, only a new task retries it. */
const INITIAL_REREAD_DELAY_MS = 1000;
const MAX_REREADS = 6;

/**
 * Why the entries in memory may differ from those in the store. It decides which of the two the next read trusts.
 *
 * - `unread`: the store has not been read yet.
 * - `slept`: the page was frozen or in the back/forward cache, so it missed other tabs' changes. The store is trusted:
 *   every entry is loaded again, and an entry that is missing from the store is removed from memory.
 * - `failed`: a store operation failed, perhaps because the browser evicted the data. Memory is trusted: an entry that
 *   is missing from the store is written again.
 */
type StaleReason = 'unread' | 'slept' | 'failed';

/** The events of a {@link Repository}. They are raised for every change, whichever tab made it. */
export interface RepositoryListener {
  /** An entry was added or updated, or its id was enqueued again. */
  onStored(entry: Entry): void;
  onRemoved(entry: Entry, outcome: Outcome): void;
  /** The list of entries may have changed. One call can follow any number of `onStored` and `onRemoved` calls. */
  onChange(): void;
  onError(error: Error): void;
}

/**
 * Keeps one owner's entries the same in the store, in memory and in the other tabs.
 *
 * Each use of the store is a task, and tasks run one at a time. So entries are committed in the order of their keys.
 * Otherwise a later entry could be stored, and then sent, before an earlier one. If a task fails, the error is passed
 * to `onError` as well as to the caller.
 */
export class Repository {
  readonly entries = new EntryIndex();
  readonly #store: OutboxStore;
  readonly #owner: string | undefined;
  readonly #syncChannel: SyncChannel | undefined;
  readonly #listener: RepositoryListener;
  /** The keys of other owners' entries and of unreadable entries. Each is parsed, and any error reported, only once. */
  readonly #ignoredKeys = new Set<string>();
  /** Runs after a failed read, and while another tab's `stored` message is due. */
  readonly #rereadTimer: Timer;
  #lastTask: Promise<unknown> = RESOLVED;
  /** While this is set, the store is read before each task. */
  #staleReason: StaleReason | undefined = 'unread';
  #rereadCount = 0;
  #isStopped = false;

  constructor(
    options: { store: OutboxStore; owner?: string; syncChannel?: SyncChannel; zone?: ZoneLike },
    listener: RepositoryListener,
  ) {
    this.#store = options.store;
    this.#owner = options.owner;
    this.#syncChannel = options.syncChannel;
    this.#rereadTimer = new Timer(options.zone);
    this.#listener = listener;
  }

  /** Whether other tabs tell this one of their changes. If not, another outbox may change the store unnoticed. */
  get hasSyncChannel(): boolean {
    return !!this.#syncChannel;
  }

  /** Listens to the other tabs, and reads the store. It is called at first, and again whenever the page wakes. */
  start(): void {
    if (this.#staleReason !== 'unread') this.#staleReason = 'slept';
    this.#isStopped = false;
    this.#rereadCount = 0;
    this.#syncChannel?.listen((message) => this.#onSyncMessage(message));
    this.readIfStale();
  }

  /** Stops listening to the other tabs and retrying reads. Tasks still run, so no write is lost. */
  stop(): void {
    this.#isStopped = true;
    this.#rereadTimer.stop();
    this.#syncChannel?.stop();
  }

  readIfStale(): void {
    // An empty task is enough, because every task begins with that read.
    this.#runTask(noop).catch(() => this.#onReadFailed());
  }

  /** Loads any entries that another tab has stored without telling this one. */
  readNewEntries(): Promise<void> {
    return this.#runTask(() => this.#readStore());
  }

  /** Stores a new entry, unless the id already has one. `onStart` is called once all earlier tasks have finished. */
  add(id: string, method: string, params: unknown, onStart: () => void): Promise<void> {
    return this.#runTask(async () => {
      const [existing] = this.entries.withId(id);
      onStart();
      if (existing) return this.#listener.onStored(existing);
      if (this.entries.size >= MAX_ENTRIES) {
        throw new SocketError('BUFFER_FULL', `The outbox is full (the limit is ${MAX_ENTRIES} entries)`);
      }
      const key = keyAfter(this.entries.highestKey);
      this.#syncChannel?.post({ type: 'storing' });
      await this.#write({ key, id, messageId: id, owner: this.#owner, method, params, tries: 0, error: undefined });
    });
  }

  retry(id: string): Promise<void> {
    return this.#runTask(async () => {
      for (const entry of this.entries.withId(id)) {
        if (entry.error) await this.#write({ ...entry, tries: 0, error: undefined });
      }
    });
  }

  /**
   * Deletes from the store first, and from memory only if that succeeds. In the other order, a failed delete would
   * leave an entry that looks discarded, but is sent after the next reload.
   */
  discard(id: string): Promise<void> {
    return this.#runTask(async () => {
      for (const { key } of this.entries.withId(id)) {
        await this.#store.delete(key);
        this.#removeFromAllTabs(key, { kind: 'discarded' });
      }
    });
  }

  /**
   * Records a failed attempt. Memory is updated first, and keeps the change even if the write fails. Otherwise, with a
   * broken store, the entry would never fail or use up its tries, and would be sent for ever.
   */
  update(key: string, change: Partial<Entry>): Promise<void> {
    const entry = this.entries.get(key);
    if (entry) this.#setInMemory({ ...entry, ...change });
    return this.#runTask(async () => {
      const latest = this.entries.get(key);
      if (latest) await this.#write(latest);
    });
  }

  /**
   * Removes an entry that no longer needs to be sent. Unlike `discard`, this deletes from the store last. If the delete
   * fails, the entry is only sent again after a reload, and the server's `deduplicate` repeats its answer.
   */
  remove(key: string, outcome: Outcome): Promise<void> {
    this.#removeFromAllTabs(key, outcome);
    return this.#runTask(() => this.#store.delete(key));
  }

  isInStore(key: string): Promise<boolean> {
    return this.#runTask(async () => (await this.#store.get(key)) !== undefined);
  }

  // The store

  #runTask<T>(task: () => T | Promise<T>): Promise<T> {
    const result = this.#lastTask.then(async () => {
      try {
        if (this.#staleReason) await this.#readStore();
        return await task();
      } catch (cause) {
        const error = isSocketError(cause) ? cause : wrapError('STORE_FAILED', "The outbox's store failed", cause);
        // BUFFER_FULL comes from our own limit, and says nothing about the store.
        if (error.code !== 'BUFFER_FULL') this.#staleReason ??= 'failed';
        this.#listener.onError(error);
        throw error;
      }
    });
    this.#lastTask = result.catch(noop);
    return result;
  }

  /** Loads the entries that are not in memory, and resolves other differences as {@link StaleReason} describes. */
  async #readStore(): Promise<void> {
    const reason = this.#staleReason;
    // This is taken before the read. An entry that another tab adds during the read must not count as missing.
    const missingKeys = new Set(reason ? this.entries.all.map(({ key }) => key) : []);
    const records = [...(await this.#store.list())].sort(([a], [b]) => (a < b ? -1 : 1));
    const sizeBefore = this.entries.size;
    // If the page slept during the read, the reason has changed, and another read is needed.
    if (this.#staleReason === reason) this.#staleReason = undefined;

    for (const [key, text] of records) {
      missingKeys.delete(key);
      if (reason === 'slept' || !this.entries.get(key)) this.#load(key, text);
    }
    for (const key of missingKeys) {
      const entry = this.entries.get(key);
      if (reason === 'slept') {
        this.#removeFromMemory(key, { kind: 'unknown' });
      } else if (entry && this.hasSyncChannel) {
        // A tab that removed the entry would have said so. No tab has, so the browser evicted it.
        await this.#write(entry).catch(noop);
      }
    }
    if (reason === 'unread' || reason === 'slept' || this.entries.size > sizeBefore) this.#listener.onChange();
  }

  #onReadFailed(): void {
    // `items$` must emit even if the first read fails. It then gives an empty list.
    this.#listener.onChange();
    if (this.#isStopped || this.#rereadCount >= MAX_REREADS) return;
    this.#rereadCount++;
    const delayMs = exponentialDelay(INITIAL_REREAD_DELAY_MS, this.#rereadCount, Infinity);
    this.#rereadTimer.start(delayMs, () => this.readIfStale());
  }

  /** Writes to the store first, so that no tab shows or sends a new entry before it would survive a crash. */
  async #write(entry: Entry): Promise<void> {
    const { key } = entry;
    const text = serializeEntry(entry);
    await this.#store.put(key, text);
    // If the entry was removed during the write, as by another tab, the write may have put it back in the store.
    if (this.entries.wasRemoved(key)) return this.#store.delete(key);
    this.#syncChannel?.post({ type: 'stored', key, text });
    if (this.entries.get(key) !== entry) this.#setInMemory(entry);
  }

  // Memory and other tabs

  /** Parses a stored text, and puts the entry in memory if it is this owner's. The caller raises `onChange`. */
  #load(key: string, text: string): void {
    if (this.#ignoredKeys.has(key) || this.entries.wasRemoved(key)) return;
    try {
      const entry = deserializeEntry(key, text);
      if (entry.owner === this.#owner) {
        this.entries.set(entry);
        this.#listener.onStored(entry);
      } else {
        this.#ignoredKeys.add(key);
      }
    } catch (error) {
      this.#listener.onError(toError(error));
      this.#ignoredKeys.add(key);
    }
  }

  #setInMemory(entry: Entry): void {
    this.entries.set(entry);
    this.#listener.onStored(entry);
    this.#listener.onChange();
  }

  #removeFromMemory(key: string, outcome: Outcome): void {
    const entry = this.entries.remove(key);
    if (entry) this.#listener.onRemoved(entry, outcome);
    this.#listener.onChange();
  }

  #removeFromAllTabs(key: string, outcome: Outcome): void {
    this.#syncChannel?.post({ type: 'removed', key, outcome });
    this.#removeFromMemory(key, outcome);
  }

  #onSyncMessage(message: SyncMessage): void {
    switch (message.type) {
      case 'storing':
        // That tab may die after its write, but before it posts `stored`. Only a read would then find the entry.
        this.#rereadTimer.start(STORED_MESSAGE_TIMEOUT_MS, () => void this.readNewEntries().catch(noop));
        break;
      case 'stored':
        // While memory is stale, the read is needed anyway.
        if (!this.#staleReason) this.#rereadTimer.stop();
        this.#load(message.key, message.text);
        this.#listener.onChange();
        break;
      case 'removed':
        this.#removeFromMemory(message.key, message.outcome);
    }
  }
}
