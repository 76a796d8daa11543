import { isSocketError, SocketError, wrapError } from '../connector/index.js';
import { noop } from '../support/promises.js';
import { EntryCache, type EntryListener } from './EntryCache.js';
import type { EntryIndex } from './EntryIndex.js';
import { type Entry, keyAfter } from './format.js';
import { RereadSchedule } from './RereadSchedule.js';
import { StoreQueue, type StoreQueueOptions } from './StoreQueue.js';
import { StoreWriter } from './StoreWriter.js';
import type { Outcome, SyncChannel, SyncMessage } from './SyncChannel.js';
import type { OutboxStore } from './types.js';

const MAX_ENTRIES = 20_000;

/**
 * Why the entries in memory may differ from those in the store. It decides which of the two the next read trusts.
 *
 * - `unread`: the store has not been read yet.
 * - `slept`: the page was frozen or in the back/forward cache, so it missed other tabs' changes. The store is trusted:
 *   every entry is loaded again, and an entry that is missing from the store is removed from memory.
 * - `damaged`: a store operation failed, or an entry was not found, perhaps because the browser evicted the data. Memory
 *   is trusted: an entry that is missing from the store is written again.
 */
type StaleReason = 'unread' | 'slept' | 'damaged';

interface RepositoryOptions extends StoreQueueOptions {
  readonly owner: string | undefined;
  readonly syncChannel: SyncChannel | undefined;
}

/**
 * Keeps one owner's entries the same in the store, in memory and in the other tabs. Each use of the store is a task in
 * a {@link StoreQueue}. If a task fails, the error is passed to `onError` as well as to the caller.
 */
export class Repository {
  readonly entries: EntryIndex;
  readonly #store: OutboxStore;
  readonly #owner: string | undefined;
  readonly #syncChannel: SyncChannel | undefined;
  readonly #listener: EntryListener;
  readonly #cache: EntryCache;
  readonly #writer: StoreWriter;
  readonly #queue: StoreQueue;
  readonly #rereads: RereadSchedule;
  /** While this is set, the store is read before each task. */
  #staleReason: StaleReason | undefined;
  #startCount = 0;
  #isStopped = false;

  constructor(options: RepositoryOptions, listener: EntryListener) {
    this.#store = options.store;
    this.#owner = options.owner;
    this.#syncChannel = options.syncChannel;
    this.#listener = listener;
    this.#cache = new EntryCache(options.owner, options.syncChannel, listener, (id) => this.#onDuplicate(id));
    this.#writer = new StoreWriter(options.store, this.#cache, options.syncChannel, listener);
    this.entries = this.#cache.entries;
    this.#rereads = new RereadSchedule(options.zone, () => this.#retryIfFails(this.readNewEntries()));
    this.#queue = new StoreQueue(options, () => {
      const message = `The outbox's store has not responded for ${options.timeoutMs} ms`;
      if (this.isStalled) listener.onError(new SocketError('STORE_FAILED', message));
      listener.onChange();
    });
  }

  /** Whether other tabs tell this one of their changes. If not, another outbox may change the store unnoticed. */
  get hasSyncChannel(): boolean {
    return !!this.#syncChannel;
  }

  get isStalled(): boolean {
    return this.#queue.isStalled;
  }

  /** Listens to the other tabs, and reads the store. It is called at first, and again whenever the page wakes. */
  start(): void {
    this.#staleReason = this.#startCount++ === 0 ? 'unread' : 'slept';
    this.#isStopped = false;
    this.#syncChannel?.listen((message) => this.#onSyncMessage(message));
    this.readIfStale();
  }

  /** Stops listening to the other tabs and retrying reads. Tasks still run, so no write is lost. */
  stop(): void {
    this.#isStopped = true;
    this.#rereads.stop();
    this.#syncChannel?.stop();
  }

  dispose(): void {
    this.stop();
    this.#queue.dispose();
  }

  readIfStale(): void {
    // An empty task is enough, because every task begins with that read.
    this.#retryIfFails(this.#runTask(noop));
  }

  /** Loads any entries that another tab has stored without telling this one. */
  readNewEntries(): Promise<void> {
    return this.#runTask(() => this.#readStore());
  }

  /** Writes the entries that are missing from the store back to it. */
  restoreMissing(): Promise<void> {
    this.#staleReason ??= 'damaged';
    return this.#runTask(noop);
  }

  /** Stores a new entry, unless the id already has one. `onStart` is called once all earlier tasks have finished. */
  add(id: string, method: string, params: unknown, onStart: () => void): Promise<void> {
    const isFirstOfBurst = this.#queue.isEmpty;
    return this.#runTask(async () => {
      const records = this.entries.recordsWithId(id);
      const [existing] = records;
      onStart();
      if (existing) this.#listener.onStored(existing);
      if (records.some((record) => !this.#cache.mayBeWithdrawn(record))) return;
      if (!existing && this.entries.size >= MAX_ENTRIES) {
        throw new SocketError('BUFFER_FULL', `The outbox is full (the limit is ${MAX_ENTRIES} entries)`);
      }
      if (!existing) this.#listener.onAdding(id);
      const oldest = this.entries.first;
      const key = keyAfter(this.entries.highestKey);
      await this.#writer.writeNew({
        key,
        id,
        messageId: id,
        owner: this.#owner,
        method,
        params,
        tries: 0,
        error: undefined,
      });
      // The new entry is stored, so a failure of this check must not reject `stored`.
      if (oldest && isFirstOfBurst) await this.#restoreIfEvicted(oldest).catch(noop);
    });
  }

  retry(id: string): Promise<void> {
    return this.#runTask(async () => {
      const entry = this.entries.withId(id);
      if (entry?.error) await this.#writer.write({ ...entry, tries: 0, error: undefined });
    });
  }

  /**
   * Deletes from the store first, and from memory only if that succeeds. In the other order, a failed delete would
   * leave an entry that looks discarded, but is sent after the next reload.
   */
  discard(id: string): Promise<void> {
    return this.#runTask(async () => {
      const keys = this.#cache.keysOf(id);
      for (const key of keys) await this.#store.delete(key);
      if (keys.length) this.#cache.removeFromAllTabs(keys, { kind: 'discarded' });
    });
  }

  /**
   * Records a failed attempt. Memory is updated first, and keeps the change even if the write fails. Otherwise, with a
   * broken store, the entry would never fail or use up its tries, and would be sent for ever.
   */
  update(entry: Entry): Promise<void> {
    this.#cache.set(entry, 'write');
    this.#listener.onChange();
    return this.#runTask(async () => {
      const latest = this.entries.get(entry.key);
      if (latest) await this.#writer.write(latest);
    });
  }

  /**
   * Removes an entry that no longer needs to be sent. Unlike `discard`, this deletes from the store last. If the delete
   * fails, the entry is only sent again after a reload, and the server's `deduplicate` repeats its answer.
   */
  remove(id: string, outcome: Outcome): Promise<void> {
    return this.#removeKeys(this.#cache.keysOf(id), outcome);
  }

  isInStore(key: string): Promise<boolean> {
    return this.#runTask(() => this.#writer.hasKey(key));
  }

  // Reading

  #runTask<T>(task: () => T | Promise<T>): Promise<T> {
    return this.#queue.run(async () => {
      try {
        while (this.#staleReason) await this.#readStore();
        return await task();
      } catch (cause) {
        const error = isSocketError(cause) ? cause : wrapError('STORE_FAILED', "The outbox's store failed", cause);
        // BUFFER_FULL comes from our own limit, and says nothing about the store.
        if (error.code !== 'BUFFER_FULL') this.#staleReason ??= 'damaged';
        this.#listener.onError(error);
        throw error;
      }
    });
  }

  #retryIfFails(read: Promise<void>): void {
    read.catch(() => {
      // `items$` must emit even if the first read fails. It then gives an empty list.
      this.#listener.onChange();
      if (!this.#isStopped) this.#rereads.onReadFailed();
    });
  }

  /** Loads the entries that are not in memory, and resolves other differences as {@link StaleReason} describes. */
  async #readStore(): Promise<void> {
    const reason = this.#staleReason;
    const startCount = this.#startCount;
    // What another tab adds or changes during the read is newer than the read, and is left as it is.
    const before = this.entries.snapshot();
    const records = [...(await this.#store.list())].sort(([a], [b]) => (a < b ? -1 : 1));
    // If the page slept during the read, the result is out of date, and the next task reads again.
    if (startCount !== this.#startCount) return;
    if (this.#staleReason === reason) this.#staleReason = undefined;
    this.#rereads.onReadSucceeded();

    let hasChanged = reason === 'unread' || reason === 'slept';
    for (const [key, text] of records) {
      const inMemory = this.entries.get(key);
      const shouldLoad = !inMemory || (reason === 'slept' && inMemory === before.get(key));
      const entry = shouldLoad ? this.#cache.parse(key, text) : undefined;
      before.delete(key);
      if (!entry) continue;
      this.#cache.set(entry, 'read');
      hasChanged = true;
    }
    const missingKeys = [...before.keys()];
    if (reason === 'slept') for (const key of missingKeys) this.#cache.remove(key, { kind: 'unknown' });
    if (hasChanged) this.#listener.onChange();
    if (reason === 'damaged') await this.#writeBack(missingKeys);
    await this.#writer.deleteMarked().catch(noop);
  }

  // Eviction

  /** A store that reopens itself after an eviction reports no error, so the only sign is a missing entry. */
  async #restoreIfEvicted({ key }: Entry): Promise<void> {
    if (!this.#hearsOfRemovals || (await this.#writer.hasKey(key)) || !this.entries.get(key)) return;
    this.#staleReason ??= 'damaged';
    await this.#readStore();
  }

  /** A tab that removed these entries would have said so. No tab has, so the browser evicted them. */
  async #writeBack(keys: readonly string[]): Promise<void> {
    for (const key of keys) {
      const entry = this.entries.get(key);
      if (entry && this.#hearsOfRemovals) await this.#writer.write(entry).catch(noop);
    }
    const count = keys.filter((key) => this.entries.get(key)).length;
    if (!count || !this.#hearsOfRemovals) return;
    const message = `The store has lost ${count} of the entries, possibly in an eviction. They are restored from memory`;
    this.#listener.onError(new SocketError('STORE_FAILED', message));
  }

  get #hearsOfRemovals(): boolean {
    return this.hasSyncChannel && !this.#isStopped && this.#staleReason !== 'slept';
  }

  // Deleting

  async #removeKeys(keys: readonly string[], outcome: Outcome): Promise<void> {
    if (!keys.length) return;
    this.#cache.removeFromAllTabs(keys, outcome);
    await this.#deleteLater(keys);
  }

  #deleteLater(keys: readonly string[]): Promise<void> {
    // The keys are marked now, because the task does not run if the read before it fails.
    this.#writer.markForDeletion(keys);
    return this.#runTask(() => this.#writer.delete(keys));
  }

  #onDuplicate(id: string): void {
    if (!this.#isStopped) this.#runTask(() => this.#writer.deleteDuplicates(id)).catch(noop);
  }

  // Other tabs

  #onSyncMessage(message: SyncMessage): void {
    if (message.type === 'storing') return this.#rereads.onWriteAnnounced();
    const { key } = message;
    if (message.type === 'removed') {
      this.#removeKeys(this.#cache.onRemovedElsewhere(key, message.outcome), message.outcome).catch(noop);
    } else if (this.entries.wasRemoved(key)) {
      // That tab wrote the entry before it heard of the removal.
      this.#deleteLater([key]).catch(noop);
    } else {
      if (!this.entries.get(key)) this.#rereads.onWriteFinished();
      const entry = this.#cache.parse(key, message.text);
      if (entry) this.#cache.set(entry, 'write');
      this.#listener.onChange();
    }
  }
}
