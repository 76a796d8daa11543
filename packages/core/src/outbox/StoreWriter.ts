import { noop } from '../support/promises.js';
import type { EntryCache, EntryListener } from './EntryCache.js';
import type { EntryIndex } from './EntryIndex.js';
import { type Entry, serializeEntry } from './format.js';
import type { SyncChannel } from './SyncChannel.js';
import type { OutboxStore } from './types.js';

/**
 * Writes and deletes records for a {@link Repository}, which calls it from its tasks. It deals with what can happen
 * during such an operation: the store may fail, and another tab may remove the same entry.
 */
export class StoreWriter {
  readonly #store: OutboxStore;
  readonly #cache: EntryCache;
  readonly #entries: EntryIndex;
  readonly #syncChannel: SyncChannel | undefined;
  readonly #listener: EntryListener;
  readonly #keysToDelete = new Set<string>();

  constructor(store: OutboxStore, cache: EntryCache, syncChannel: SyncChannel | undefined, listener: EntryListener) {
    this.#store = store;
    this.#cache = cache;
    this.#entries = cache.entries;
    this.#syncChannel = syncChannel;
    this.#listener = listener;
  }

  async hasKey(key: string): Promise<boolean> {
    return (await this.#store.get(key)) !== undefined;
  }

  async writeNew(entry: Entry): Promise<void> {
    const { key } = entry;
    this.#syncChannel?.post({ type: 'storing' });
    this.#cache.beingAdded = entry;
    try {
      await this.write(entry);
    } catch (error) {
      // Another tab has read the entry and dealt with it, so it was stored.
      if (this.#entries.wasRemoved(key)) return;
      // A write that timed out may still be committed. The caller is told that it failed, so it must never be sent.
      this.#cache.beingAdded = undefined;
      this.#cache.removeFromAllTabs([key], { kind: 'discarded' });
      this.delete([key]).catch(noop);
      throw error;
    } finally {
      this.#cache.beingAdded = undefined;
    }
  }

  /** Writes to the store first, so that no tab shows or sends a new entry before it would survive a crash. */
  async write(entry: Entry): Promise<void> {
    const { key } = entry;
    const text = serializeEntry(entry);
    const before = this.#entries.get(key);
    await this.#store.put(key, text);
    // If the entry was removed during the write, as by another tab, the write may have put it back in the store.
    if (this.#entries.wasRemoved(key)) return this.delete([key]);
    this.#syncChannel?.post({ type: 'stored', key, text });
    if (entry === before) return;
    this.#cache.set(entry, 'write');
    this.#listener.onChange();
  }

  markForDeletion(keys: readonly string[]): void {
    for (const key of keys) this.#keysToDelete.add(key);
  }

  /** Deletes the marked keys. Those that the store fails to delete stay marked. */
  deleteMarked(): Promise<void> {
    return this.delete([...this.#keysToDelete]);
  }

  async deleteDuplicates(id: string): Promise<void> {
    const [entry, ...duplicates] = this.#entries.recordsWithId(id);
    if (!entry || !duplicates.length || this.#cache.mayBeWithdrawn(entry)) return;
    // If the entry is not in the store, another tab has just removed it, and the later record is a new use of the id.
    if (!(await this.hasKey(entry.key)) || !this.#entries.get(entry.key)) return;
    for (const duplicate of duplicates) this.#cache.dropDuplicate(duplicate);
    await this.delete(duplicates.map(({ key }) => key));
  }

  async delete(keys: readonly string[]): Promise<void> {
    this.markForDeletion(keys);
    for (const key of keys) {
      await this.#store.delete(key);
      this.#keysToDelete.delete(key);
    }
  }
}
