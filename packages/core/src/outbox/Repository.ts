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
/** A tab that has not said by now that it has stored an entry may have died just after it did. */
const REREAD_DELAY_MS = 1000;
/** A read that fails is tried again, with waits that double, for about a minute. After that the next step tries. */
const MAX_REREADS = 6;

/** Hears of each change, whichever tab made it. */
export interface RepositoryListener {
  onStored(entry: Entry): void;
  onRemoved(entry: Entry, fate: Outcome): void;
  /** After any number of those. */
  onChange(): void;
  onError(error: Error): void;
}

/** One owner's entries. It keeps them the same in the store, in memory and in the other tabs. */
export class Repository {
  readonly entries = new EntryIndex();
  readonly #store: OutboxStore;
  readonly #owner: string | undefined;
  readonly #listener: RepositoryListener;
  /** Those of other owners, and those that cannot be read. */
  readonly #ignoredKeys = new Set<string>();
  readonly #rereadTimer: Timer;
  #syncChannel: SyncChannel | undefined;
  /** The store is used one step at a time, so that entries are committed in the order of their keys. */
  #lastTask: Promise<unknown> = RESOLVED;
  /** Why the store must be read before the next step. */
  #staleReason: 'unread' | 'slept' | 'failed' | undefined = 'unread';
  #failedReads = 0;

  constructor(store: OutboxStore, owner: string | undefined, zone: ZoneLike | undefined, user: RepositoryListener) {
    this.#store = store;
    this.#owner = owner;
    this.#listener = user;
    this.#rereadTimer = new Timer(zone);
  }

  /** Whether every change by another tab is heard of. */
  get hasSyncChannel(): boolean {
    return !!this.#syncChannel;
  }

  /** Listens to the other tabs, if there can be any, and reads the store. */
  start(news: SyncChannel | undefined): void {
    // What was missed during a sleep includes changes and removals.
    if (this.#staleReason !== 'unread') this.#staleReason = 'slept';
    this.#syncChannel = news;
    this.#failedReads = 0;
    news?.listen((notice) => this.#onSyncMessage(notice));
    this.readIfStale();
  }

  stop(): void {
    this.#failedReads = Infinity;
    this.#rereadTimer.stop();
    this.#syncChannel?.stop();
  }

  /** Reads the store if there is a doubt about it. */
  readIfStale(): void {
    this.#runTask(noop).catch(() => {
      this.#listener.onChange();
      if (++this.#failedReads > MAX_REREADS) return;
      this.#rereadTimer.start(exponentialDelay(REREAD_DELAY_MS, this.#failedReads, Infinity), () => this.readIfStale());
    });
  }

  /** Reads the entries that this tab has not heard of. */
  readNewEntries(): Promise<void> {
    return this.#runTask(() => this.#readStore());
  }

  /** `onTurn` runs just before. An entry that is there with that id stands for the new one. */
  add(id: string, method: string, params: unknown, onTurn: () => void): Promise<void> {
    return this.#runTask(async () => {
      const [present] = this.entries.withId(id);
      onTurn();
      if (present) return this.#listener.onStored(present);
      if (this.entries.size >= MAX_ENTRIES)
        throw new SocketError('BUFFER_FULL', `The outbox has ${MAX_ENTRIES} entries`);
      const key = keyAfter(this.entries.highestKey);
      this.#syncChannel?.post({ type: 'storing' });
      await this.#write({ key, id, messageId: id, owner: this.#owner, method, params, tries: 0, error: undefined });
    });
  }

  retry(id: string): Promise<void> {
    return this.#runTask(async () => {
      for (const entry of this.entries.withId(id))
        if (entry.error) await this.#write({ ...entry, tries: 0, error: undefined });
    });
  }

  /** The store comes first, or an entry that it kept would be sent after a reload. */
  discard(id: string): Promise<void> {
    return this.#runTask(async () => {
      for (const { key } of this.entries.withId(id)) {
        await this.#store.delete(key);
        this.#removeFromAllTabs(key, { kind: 'discarded' });
      }
    });
  }

  /** What the sender has learnt holds for this tab even if the store fails, or it would go round for ever. */
  update(key: string, change: Partial<Entry>): Promise<void> {
    const entry = this.entries.get(key);
    if (entry) this.#setInMemory({ ...entry, ...change });
    return this.#runTask(async () => {
      const latest = this.entries.get(key);
      if (latest) await this.#write(latest);
    });
  }

  /** The store comes last: an entry that it keeps is only sent again, and answered as before. */
  remove(key: string, fate: Outcome): Promise<void> {
    this.#removeFromAllTabs(key, fate);
    return this.#runTask(() => this.#store.delete(key));
  }

  isInStore({ key }: Entry): Promise<boolean> {
    return this.#runTask(async () => (await this.#store.get(key)) !== undefined);
  }

  #runTask<T>(task: () => T | Promise<T>): Promise<T> {
    const step = this.#lastTask.then(async () => {
      try {
        if (this.#staleReason) await this.#readStore();
        return await task();
      } catch (cause) {
        const error = isSocketError(cause) ? cause : wrapError('STORE_FAILED', "The outbox's store failed", cause);
        if (error.code !== 'BUFFER_FULL') this.#staleReason ??= 'failed';
        this.#listener.onError(error);
        throw error;
      }
    });
    this.#lastTask = step.catch(noop);
    return step;
  }

  async #readStore(): Promise<void> {
    const doubt = this.#staleReason;
    const missing = new Set(doubt ? this.entries.all.map(({ key }) => key) : []);
    const stored = [...(await this.#store.list())].sort(([one], [other]) => (one < other ? -1 : 1));
    const { size } = this.entries;
    if (this.#staleReason === doubt) this.#staleReason = undefined;
    for (const [key, text] of stored) {
      missing.delete(key);
      if (doubt === 'slept' || !this.entries.get(key)) this.#load(key, text);
    }
    for (const key of missing) {
      const entry = this.entries.get(key);
      if (doubt === 'slept') this.#removeFromMemory(key, { kind: 'unknown' });
      // No tab has said that it removed it, so the failure was an eviction.
      else if (entry && this.hasSyncChannel) await this.#write(entry).catch(noop);
    }
    if ((doubt && doubt !== 'failed') || size < this.entries.size) this.#listener.onChange();
  }

  async #write(entry: Entry): Promise<void> {
    const text = serializeEntry(entry);
    await this.#store.put(entry.key, text);
    // Another tab has removed it meanwhile, and the write must not bring it back.
    if (this.entries.wasRemoved(entry.key)) return this.#store.delete(entry.key);
    this.#syncChannel?.post({ type: 'stored', key: entry.key, text });
    if (this.entries.get(entry.key) !== entry) this.#setInMemory(entry);
  }

  #setInMemory(entry: Entry): void {
    this.entries.set(entry);
    this.#listener.onStored(entry);
    this.#listener.onChange();
  }

  #load(key: string, text: string): void {
    if (this.#ignoredKeys.has(key) || this.entries.wasRemoved(key)) return;
    try {
      const entry = deserializeEntry(key, text);
      if (entry.owner === this.#owner) {
        this.entries.set(entry);
        return this.#listener.onStored(entry);
      }
    } catch (error) {
      this.#listener.onError(toError(error));
    }
    this.#ignoredKeys.add(key);
  }

  #removeFromMemory(key: string, fate: Outcome): void {
    const entry = this.entries.remove(key);
    if (entry) this.#listener.onRemoved(entry, fate);
    this.#listener.onChange();
  }

  #removeFromAllTabs(key: string, fate: Outcome): void {
    this.#syncChannel?.post({ type: 'removed', key, fate });
    this.#removeFromMemory(key, fate);
  }

  #onSyncMessage(notice: SyncMessage): void {
    if (notice.type === 'storing')
      return this.#rereadTimer.start(REREAD_DELAY_MS, () => void this.readNewEntries().catch(noop));
    if (notice.type === 'removed') return this.#removeFromMemory(notice.key, notice.fate);
    if (!this.#staleReason) this.#rereadTimer.stop();
    this.#load(notice.key, notice.text);
    this.#listener.onChange();
  }
}
