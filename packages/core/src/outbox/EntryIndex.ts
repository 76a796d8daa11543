import type { Entry } from './format.js';

/** Removed keys are remembered in two sets. When the newer set reaches this size, the older set is dropped. */
const MAX_RECENT_REMOVALS = 1024;

/** One owner's entries in memory, indexed by key, by id and by sending order. */
export class EntryIndex {
  /** The highest key of any entry that has been added, even if that entry has since been removed. */
  highestKey = '';
  readonly #byKey = new Map<string, Entry>();
  /** An id can have several keys, because two tabs may store the same id at the same moment. */
  readonly #keysById = new Map<string, string[]>();
  /** Sorted. Keys are usually added at the end and removed from the front, so a search from that side is short. */
  readonly #pendingKeys: string[] = [];
  #recentRemovals = new Set<string>();
  #olderRemovals = new Set<string>();

  get size(): number {
    return this.#byKey.size;
  }

  /** The oldest entry that has not failed. */
  get firstPending(): Entry | undefined {
    const [key] = this.#pendingKeys;
    return key === undefined ? undefined : this.#byKey.get(key);
  }

  /** Every entry, oldest first. */
  get all(): Entry[] {
    return [...this.#byKey.values()].sort((a, b) => (a.key < b.key ? -1 : 1));
  }

  get(key: string): Entry | undefined {
    return this.#byKey.get(key);
  }

  withId(id: string): Entry[] {
    const keys = this.#keysById.get(id) ?? [];
    return keys.flatMap((key) => this.#byKey.get(key) ?? []);
  }

  /**
   * Whether the key was removed recently. A read or write of the store that began before the removal can finish after
   * it, and would bring the entry back without this check.
   */
  wasRemoved(key: string): boolean {
    return this.#recentRemovals.has(key) || this.#olderRemovals.has(key);
  }

  /** Adds an entry, or replaces the entry that has the same key. */
  set(entry: Entry): void {
    const { key, id } = entry;
    this.#removeFromPending(key);
    if (!this.#byKey.has(key)) this.#keysById.set(id, [...(this.#keysById.get(id) ?? []), key]);
    this.#byKey.set(key, entry);
    if (key > this.highestKey) this.highestKey = key;
    if (!entry.error) this.#addToPending(key);
  }

  /** Returns the entry, if there was one. The removal is remembered either way. */
  remove(key: string): Entry | undefined {
    const entry = this.#byKey.get(key);
    this.#removeFromPending(key);
    this.#byKey.delete(key);
    if (entry && !this.withId(entry.id).length) this.#keysById.delete(entry.id);
    this.#rememberRemoval(key);
    return entry;
  }

  #addToPending(key: string): void {
    let index = this.#pendingKeys.length;
    while (index > 0 && (this.#pendingKeys[index - 1] ?? '') > key) index--;
    this.#pendingKeys.splice(index, 0, key);
  }

  #removeFromPending(key: string): void {
    const entry = this.#byKey.get(key);
    if (entry && !entry.error) this.#pendingKeys.splice(this.#pendingKeys.indexOf(key), 1);
  }

  #rememberRemoval(key: string): void {
    this.#recentRemovals.add(key);
    if (this.#recentRemovals.size < MAX_RECENT_REMOVALS) return;
    this.#olderRemovals = this.#recentRemovals;
    this.#recentRemovals = new Set();
  }
}
