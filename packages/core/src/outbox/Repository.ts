import { isSocketError, SocketError, wrapError } from '../connector/index.js';
import { noop } from '../support/promises.js';
import { EntryCache, type EntryListener } from './EntryCache.js';
import { ageOf, type Entry, keyAfter, serializeEntry } from './format.js';
import type { PageState } from './pageState.js';
import { RereadSchedule } from './RereadSchedule.js';
import { StoreQueue, type StoreQueueOptions } from './StoreQueue.js';
import type { Outcome, SyncChannel, SyncMessage } from './SyncChannel.js';
import type { OutboxStore } from './types.js';

const MAX_ENTRIES = 20_000;
/** A write that began longer ago than this is assumed to have ended. */
const MAX_WRITE_MS = 60_000;

/**
 * Why the entries in memory may differ from those in the store. It decides which of the two the next read trusts.
 *
 * - `unread`: the store has not been read yet.
 * - `pageWasFrozen`: the page was frozen or in the back/forward cache, so it missed other tabs' changes. The store is
 *   trusted: every entry is loaded again, and an entry that is missing from the store is removed from memory.
 * - `storeFailed`: a store operation failed, or an entry was not found, perhaps because the browser evicted the data.
 *   Memory is trusted: an entry that is missing from the store is written again.
 */
type StaleReason = 'unread' | 'pageWasFrozen' | 'storeFailed';

interface RepositoryOptions extends StoreQueueOptions {
  readonly store: OutboxStore;
  readonly owner: string | undefined;
  readonly syncChannel: SyncChannel | undefined;
}

/**
 * Keeps one owner's entries the same in the store, in memory and in the other tabs. Each use of the store is a task in
 * a {@link StoreQueue}. If a task fails, the error is passed to `onError` as well as to the caller.
 */
export class Repository {
  readonly entries: EntryCache;
  readonly #store: OutboxStore;
  readonly #owner: string | undefined;
  readonly #syncChannel: SyncChannel | undefined;
  readonly #listener: EntryListener;
  readonly #pageState: PageState;
  readonly #queue: StoreQueue;
  readonly #rereads: RereadSchedule;
  readonly #createdAt = Date.now();
  /** The records that only a read has found. This tab has not been told that their write has ended. */
  readonly #foundByReading = new WeakSet<Entry>();
  /** The keys that other tabs were storing or deleting when this outbox started. */
  readonly #keysUnsettledAtStart = new Set<string>();
  /** While this is set, the store is read before each task. */
  #staleReason: StaleReason | undefined;
  #startCount = 0;
  #isStopped = false;

  constructor(options: RepositoryOptions, listener: EntryListener) {
    this.#store = options.store;
    this.#owner = options.owner;
    this.#syncChannel = options.syncChannel;
    this.#listener = listener;
    this.entries = new EntryCache(options.owner, options.syncChannel, listener, (id) => this.#onDuplicate(id));
    this.#pageState = options.pageState;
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
    this.#staleReason = this.#startCount++ === 0 ? 'unread' : 'pageWasFrozen';
    this.#isStopped = false;
    this.#syncChannel?.listen((message) => this.#onSyncMessage(message));
    if (this.#staleReason === 'unread') this.#syncChannel?.post({ type: 'started' });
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
    this.#staleReason ??= 'storeFailed';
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
      if (records.some((record) => this.#canRelyOn(record))) return;
      if (!existing && this.entries.size >= MAX_ENTRIES) {
        throw new SocketError('BUFFER_FULL', `The outbox is full (the limit is ${MAX_ENTRIES} entries)`);
      }
      if (!existing) this.#listener.onAdding(id);
      const oldest = this.entries.first;
      const key = keyAfter(this.entries.highestKey);
      await this.#writeNew({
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
      if (entry?.error) await this.#write({ ...entry, tries: 0, error: undefined });
    });
  }

  /**
   * Deletes from the store first, and from memory only if that succeeds. In the other order, a failed delete would
   * leave an entry that looks discarded, but is sent after the next reload.
   */
  discard(id: string): Promise<void> {
    return this.#runTask(async () => {
      const keys = this.entries.keysOf(id);
      for (const key of keys) await this.#store.delete(key);
      if (keys.length) this.entries.removeFromAllTabs(keys, { kind: 'discarded' });
    });
  }

  /**
   * Records a failed attempt. Memory is updated first, and keeps the change even if the write fails. Otherwise, with a
   * broken store, the entry would never fail or use up its tries, and would be sent for ever.
   */
  update(entry: Entry): Promise<void> {
    this.entries.set(entry);
    this.#listener.onChange();
    return this.#runTask(async () => {
      const latest = this.entries.get(entry.key);
      if (latest) await this.#write(latest);
    });
  }

  /**
   * Removes an entry that no longer needs to be sent. Unlike `discard`, this deletes from the store last. If the delete
   * fails, the entry is only sent again after a reload, and the server's `deduplicate` repeats its answer.
   */
  remove(id: string, outcome: Outcome): Promise<void> {
    return this.#removeKeys(this.entries.keysOf(id), outcome);
  }

  isInStore(key: string): Promise<boolean> {
    return this.#runTask(() => this.#hasKey(key));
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
        if (error.code !== 'BUFFER_FULL') this.#staleReason ??= 'storeFailed';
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
    // A delete that ends during the read may be too late for it, so those keys are noted first.
    const { keysToDelete } = this.#pageState;
    const deletedKeys = new Set(keysToDelete);
    const records = [...(await this.#store.list())].sort(([a], [b]) => (a < b ? -1 : 1));
    // If the page slept during the read, the result is out of date, and the next task reads again.
    if (startCount !== this.#startCount) return;
    if (this.#staleReason === reason) this.#staleReason = undefined;
    this.#rereads.onReadSucceeded();

    let hasChanged = reason === 'unread' || reason === 'pageWasFrozen';
    for (const [key, text] of records) {
      const inMemory = this.entries.get(key);
      const shouldLoad = !inMemory || (reason === 'pageWasFrozen' && inMemory === before.get(key));
      const entry = shouldLoad && !deletedKeys.has(key) ? this.entries.parse(key, text) : undefined;
      before.delete(key);
      if (!entry) continue;
      this.#foundByReading.add(entry);
      this.entries.set(entry);
      hasChanged = true;
    }
    const missingKeys = [...before.keys()];
    if (reason === 'pageWasFrozen') for (const key of missingKeys) this.entries.remove(key, { kind: 'unknown' });
    if (hasChanged) this.#listener.onChange();
    if (reason === 'storeFailed') await this.#writeBack(missingKeys);
    await this.#delete([...keysToDelete]).catch(noop);
  }

  // Writing

  async #hasKey(key: string): Promise<boolean> {
    return (await this.#store.get(key)) !== undefined;
  }

  async #writeNew(entry: Entry): Promise<void> {
    const { key } = entry;
    this.#syncChannel?.post({ type: 'storing' });
    this.entries.beingAdded = entry;
    try {
      await this.#write(entry);
      this.#rememberStored(key);
    } catch (error) {
      // Another tab has read the entry and dealt with it, so it was stored.
      if (this.entries.wasRemoved(key)) return;
      // A write that timed out may still be committed. The caller is told that it failed, so it is rolled back.
      this.entries.beingAdded = undefined;
      this.entries.removeFromAllTabs([key], { kind: 'discarded' });
      this.#delete([key]).catch(noop);
      throw error;
    } finally {
      this.entries.beingAdded = undefined;
    }
  }

  /** Writes to the store first, so that no tab shows or sends a new entry before it would survive a crash. */
  async #write(entry: Entry): Promise<void> {
    const { key } = entry;
    const text = serializeEntry(entry);
    const before = this.entries.get(key);
    await this.#store.put(key, text);
    // If the entry was removed during the write, as by another tab, the write may have put it back in the store.
    if (this.entries.wasRemoved(key)) return this.#delete([key]);
    this.#syncChannel?.post({ type: 'stored', key, text });
    if (entry === before) return;
    this.entries.set(entry);
    this.#listener.onChange();
  }

  #rememberStored(key: string): void {
    if (!this.hasSyncChannel) return;
    const { storedKeys } = this.#pageState;
    for (const oldest of storedKeys) {
      if (ageOf(oldest) < MAX_WRITE_MS) break;
      storedKeys.delete(oldest);
    }
    storedKeys.add(key);
  }

  /**
   * A read can find another tab's new entry before its write has ended. If that write then reports a failure, that tab
   * rolls the entry back. So until then, a second record with the same id is not deleted as a duplicate.
   */
  #mayBeRolledBack(entry: Entry): boolean {
    const { key } = entry;
    const isUnconfirmed = this.#foundByReading.has(entry) && !this.#pageState.storedKeys.has(key);
    return this.hasSyncChannel && isUnconfirmed && ageOf(key) < MAX_WRITE_MS;
  }

  /**
   * Whether `add` can use an existing record instead of storing one. A record that is older than this outbox is
   * usually from the last visit, so it is relied on unless another tab has said that it is unsettled.
   */
  #canRelyOn(entry: Entry): boolean {
    const isOlderThanOutbox = ageOf(entry.key) > Date.now() - this.#createdAt;
    return !this.#mayBeRolledBack(entry) || (isOlderThanOutbox && !this.#keysUnsettledAtStart.has(entry.key));
  }

  // Eviction

  /** A store that reopens itself after an eviction reports no error, so the only sign is a missing entry. */
  async #restoreIfEvicted({ key }: Entry): Promise<void> {
    if (!this.#isInSyncWithTabs || (await this.#hasKey(key)) || !this.entries.get(key)) return;
    this.#staleReason ??= 'storeFailed';
    await this.#readStore();
  }

  /** Stores missing entries again. Tabs announce every removal, so an entry that is just missing has been evicted. */
  async #writeBack(keys: readonly string[]): Promise<void> {
    for (const key of keys) {
      const entry = this.entries.get(key);
      if (entry && this.#isInSyncWithTabs) await this.#write(entry).catch(noop);
    }
    const count = keys.filter((key) => this.entries.get(key)).length;
    if (!count || !this.#isInSyncWithTabs) return;
    const problem = `The store has lost ${count} of the outbox's entries, possibly in an eviction by the browser`;
    const message = `${problem}. This tab still has them in memory, and stores them again`;
    this.#listener.onError(new SocketError('STORE_FAILED', message));
  }

  get #isInSyncWithTabs(): boolean {
    return this.hasSyncChannel && !this.#isStopped && this.#staleReason !== 'pageWasFrozen';
  }

  // Deleting

  async #removeKeys(keys: readonly string[], outcome: Outcome): Promise<void> {
    if (!keys.length) return;
    this.entries.removeFromAllTabs(keys, outcome);
    await this.#queueDelete(keys);
  }

  #queueDelete(keys: readonly string[]): Promise<void> {
    // The keys are marked now, because the task does not run if the read before it fails.
    this.#markForDeletion(keys);
    return this.#runTask(() => this.#delete(keys));
  }

  #markForDeletion(keys: readonly string[]): void {
    for (const key of keys) this.#pageState.keysToDelete.add(key);
  }

  /** A key that the store fails to delete stays marked, and the next read in this page deletes it again. */
  async #delete(keys: readonly string[]): Promise<void> {
    this.#markForDeletion(keys);
    for (const key of keys) {
      await this.#store.delete(key);
      this.#pageState.keysToDelete.delete(key);
      this.#pageState.storedKeys.delete(key);
    }
  }

  async #deleteDuplicates(id: string): Promise<void> {
    const [entry, ...duplicates] = this.entries.recordsWithId(id);
    if (!entry || !duplicates.length || this.#mayBeRolledBack(entry)) return;
    // If the entry is not in the store, another tab has just removed it, and the later record is a new use of the id.
    if (!(await this.#hasKey(entry.key)) || !this.entries.get(entry.key)) return;
    for (const duplicate of duplicates) this.entries.dropDuplicate(duplicate);
    await this.#delete(duplicates.map(({ key }) => key));
  }

  #onDuplicate(id: string): void {
    if (!this.#isStopped) this.#runTask(() => this.#deleteDuplicates(id)).catch(noop);
  }

  // Other tabs

  #announceUnsettledKeys(): void {
    for (const key of [this.entries.beingAdded?.key, ...this.#pageState.keysToDelete]) {
      if (key && ageOf(key) < MAX_WRITE_MS) this.#syncChannel?.post({ type: 'unsettled', key });
    }
  }

  #onSyncMessage(message: SyncMessage): void {
    if (message.type === 'storing') return this.#rereads.onWriteAnnounced();
    if (message.type === 'started') return this.#announceUnsettledKeys();
    const { key } = message;
    if (message.type === 'unsettled') {
      this.#keysUnsettledAtStart.add(key);
    } else if (message.type === 'removed') {
      this.#removeKeys(this.entries.onRemovedElsewhere(key, message.outcome), message.outcome).catch(noop);
    } else if (this.entries.wasRemoved(key)) {
      // That tab wrote the entry before it heard of the removal.
      this.#queueDelete([key]).catch(noop);
    } else {
      if (!this.entries.get(key)) this.#rereads.onWriteFinished();
      const entry = this.entries.parse(key, message.text);
      if (entry) this.entries.set(entry);
      this.#listener.onChange();
    }
  }
}
