import type { Entry } from './format.js';

/** Removed keys are remembered in two sets. When the newer set reaches this size, the older set is dropped. */
const MAX_RECENT_REMOVALS = 1024;

/**
 * One owner's entries in memory, indexed by key, by id and by sending order.
 *
 * Two tabs may store the same id at the same moment, under different keys. The record with the lowest key is then the
 * entry, in every tab. The other records are duplicates: they are not counted, listed or sent.
 */
export class EntryIndex {
  /** The highest key of any record that has been added, even if that record has since been removed. */
  highestKey = '';
  readonly #byKey = new Map<string, Entry>();
  /** Each id's records, sorted by key. */
  readonly #byId = new Map<string, readonly Entry[]>();
  /** Sorted. Keys are usually added at the end and removed from the front, so a search from that side is short. */
  readonly #pendingKeys: string[] = [];
  readonly #failedKeys: string[] = [];
  #recentRemovals = new Set<string>();
  #olderRemovals = new Set<string>();

  get size(): number {
    return this.#byId.size;
  }

  /** The oldest entry, whether it is pending or has failed. */
  get first(): Entry | undefined {
    const pending = this.firstPending;
    const failed = this.#byKey.get(this.#failedKeys[0] ?? '');
    return failed && (!pending || failed.key < pending.key) ? failed : pending;
  }

  /** The oldest entry that has not failed. */
  get firstPending(): Entry | undefined {
    return this.#byKey.get(this.#pendingKeys[0] ?? '');
  }

  /** Every entry, oldest first. */
  get all(): Entry[] {
    return [...this.#pendingKeys, ...this.#failedKeys].sort().flatMap((key) => this.#byKey.get(key) ?? []);
  }

  /** A copy of every record by key, including the duplicates. */
  snapshot(): Map<string, Entry> {
    return new Map(this.#byKey);
  }

  get(key: string): Entry | undefined {
    return this.#byKey.get(key);
  }

  withId(id: string): Entry | undefined {
    return this.recordsWithId(id)[0];
  }

  /** The entry, followed by its duplicates. */
  recordsWithId(id: string): readonly Entry[] {
    return this.#byId.get(id) ?? [];
  }

  /** Adds a record, or replaces the record that has the same key. */
  set(entry: Entry): void {
    const { key, id } = entry;
    this.remove(key);
    this.#byKey.set(key, entry);
    if (key > this.highestKey) this.highestKey = key;
    const records = [...this.recordsWithId(id), entry].sort((a, b) => (a.key < b.key ? -1 : 1));
    this.#setRecords(id, records);
  }

  /** Returns the record, if there was one. */
  remove(key: string): Entry | undefined {
    const entry = this.#byKey.get(key);
    if (!entry) return undefined;
    this.#byKey.delete(key);
    const others = this.recordsWithId(entry.id).filter((record) => record !== entry);
    this.#setRecords(entry.id, others);
    return entry;
  }

  /**
   * Remembers that a key has gone for good. A read or write of the store that began before the removal can finish after
   * it, and would otherwise bring the entry back.
   */
  rememberRemoval(key: string): void {
    this.#recentRemovals.add(key);
    if (this.#recentRemovals.size < MAX_RECENT_REMOVALS) return;
    this.#olderRemovals = this.#recentRemovals;
    this.#recentRemovals = new Set();
  }

  wasRemoved(key: string): boolean {
    return this.#recentRemovals.has(key) || this.#olderRemovals.has(key);
  }

  #setRecords(id: string, records: readonly Entry[]): void {
    const previous = this.withId(id);
    if (previous) removeKey(this.#keysFor(previous), previous.key);
    const [entry] = records;
    if (!entry) return void this.#byId.delete(id);
    this.#byId.set(id, records);
    insertKey(this.#keysFor(entry), entry.key);
  }

  #keysFor({ error }: Entry): string[] {
    return error ? this.#failedKeys : this.#pendingKeys;
  }
}

function insertKey(sortedKeys: string[], key: string): void {
  let index = sortedKeys.length;
  while (index > 0 && (sortedKeys[index - 1] ?? '') > key) index--;
  sortedKeys.splice(index, 0, key);
}

function removeKey(keys: string[], key: string): void {
  keys.splice(keys.indexOf(key), 1);
}
