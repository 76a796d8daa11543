import { toError } from '../support/checks.js';
import { deserializeEntry, type Entry } from './format.js';
import type { Outcome, SyncChannel } from './SyncChannel.js';

/** Removed keys are remembered in two sets. When the newer set reaches this size, the older set is dropped. */
const MAX_RECENT_REMOVALS = 1024;

/** The changes to an outbox's entries. They are raised whichever tab made the change. */
export interface EntryListener {
  /** This tab is about to store the first record of an id. */
  onAdding(id: string): void;
  /** An entry was added or updated, or its id was enqueued again. */
  onStored(entry: Entry): void;
  onRemoved(id: string, outcome: Outcome): void;
  /** The list of entries may have changed. One call can follow any number of `onStored` and `onRemoved` calls. */
  onChange(): void;
  onError(error: Error): void;
}

/**
 * One owner's entries in memory, indexed by key, by id and by sending order. It raises the events for their
 * changes, and tells the other tabs of removals.
 *
 * Two tabs may store the same id at the same moment, under different keys. The record with the lowest key is then the
 * entry, in every tab. The other records are duplicates: they are not counted, listed or sent.
 */
export class EntryCache {
  /** The highest key of any record that has been added, even if that record has since been removed. */
  highestKey = '';
  /** The new entry that this tab is writing. Another tab may read it and send it before this tab hears that it is stored. */
  beingAdded: Entry | undefined;
  readonly #owner: string | undefined;
  readonly #syncChannel: SyncChannel | undefined;
  readonly #listener: EntryListener;
  readonly #onDuplicate: (id: string) => void;
  /** The keys of other owners' entries and of unreadable entries. Each is parsed, and any error reported, only once. */
  readonly #ignoredKeys = new Set<string>();
  /**
   * The id of each duplicate that has been dropped, by key. Its removal is announced only together with the entry's,
   * because a tab that runs an earlier release rejects an id's `answer` when any key with that id is removed.
   */
  readonly #droppedDuplicates = new Map<string, string>();
  readonly #byKey = new Map<string, Entry>();
  /** Each id's records, sorted by key. */
  readonly #byId = new Map<string, readonly Entry[]>();
  /** Sorted. Keys are usually added at the end and removed from the front, so a search from that side is short. */
  readonly #pendingKeys: string[] = [];
  readonly #failedKeys: string[] = [];
  #recentRemovals = new Set<string>();
  #olderRemovals = new Set<string>();

  constructor(
    owner: string | undefined,
    syncChannel: SyncChannel | undefined,
    listener: EntryListener,
    onDuplicate: (id: string) => void,
  ) {
    this.#owner = owner;
    this.#syncChannel = syncChannel;
    this.#listener = listener;
    this.#onDuplicate = onDuplicate;
  }

  // Looking up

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

  wasRemoved(key: string): boolean {
    return this.#recentRemovals.has(key) || this.#olderRemovals.has(key);
  }

  // Adding

  /** Parses a stored text. Returns `undefined` if it is unreadable, is another owner's, or has been removed. */
  parse(key: string, text: string): Entry | undefined {
    if (this.#ignoredKeys.has(key) || this.wasRemoved(key)) return undefined;
    try {
      const entry = deserializeEntry(key, text);
      if (entry.owner === this.#owner) return entry;
    } catch (error) {
      this.#listener.onError(toError(error));
    }
    this.#ignoredKeys.add(key);
    return undefined;
  }

  /** Adds a record, or replaces the record that has the same key. The caller raises `onChange`. */
  set(entry: Entry): void {
    const { key, id } = entry;
    this.#deleteRecord(key);
    this.#byKey.set(key, entry);
    if (key > this.highestKey) this.highestKey = key;
    const records = [...this.recordsWithId(id), entry].sort((a, b) => (a.key < b.key ? -1 : 1));
    this.#setRecords(id, records);
    if (records[0] === entry) this.#listener.onStored(entry);
    if (records.length > 1) this.#onDuplicate(id);
  }

  // Removing

  dropDuplicate({ key, id }: Entry): void {
    this.#deleteRecord(key);
    this.#rememberRemoval(key);
    this.#droppedDuplicates.set(key, id);
  }

  /** Every key that the store or another tab may hold for an id, with the entry's own key last. */
  keysOf(id: string): string[] {
    const dropped = [...this.#droppedDuplicates].flatMap(([key, droppedId]) => (droppedId === id ? [key] : []));
    const inMemory = this.recordsWithId(id).map(({ key }) => key);
    return [...dropped, ...inMemory.reverse()];
  }

  removeFromAllTabs(keys: readonly string[], outcome: Outcome): void {
    for (const key of keys) {
      this.#syncChannel?.post({ type: 'removed', key, outcome });
      this.#removeForGood(key, outcome);
    }
    this.#listener.onChange();
  }

  /** Applies another tab's removal. Returns the id's other keys if they must be removed too: that tab may not know them. */
  onRemovedElsewhere(key: string, outcome: Outcome): string[] {
    const id = this.#droppedDuplicates.get(key) ?? this.get(key)?.id;
    // A tab that runs an earlier release sends duplicates too. Their answer is the entry's answer.
    const wasDuplicateAnswered = this.#droppedDuplicates.has(key) && outcome.kind === 'answered';
    this.#removeForGood(key, outcome);
    this.#listener.onChange();
    return id !== undefined && (wasDuplicateAnswered || !this.withId(id)) ? this.keysOf(id) : [];
  }

  /** Removes a record from this tab's memory only. The caller raises `onChange`. */
  remove(key: string, outcome: Outcome): void {
    const entry = this.#deleteRecord(key) ?? (key === this.beingAdded?.key ? this.beingAdded : undefined);
    if (!entry) return;
    if (outcome.kind === 'answered' || !this.withId(entry.id)) this.#listener.onRemoved(entry.id, outcome);
  }

  #removeForGood(key: string, outcome: Outcome): void {
    this.#rememberRemoval(key);
    this.#droppedDuplicates.delete(key);
    this.remove(key, outcome);
  }

  /**
   * Remembers that a key has gone for good. A read or write of the store that began before the removal can finish after
   * it, and would otherwise bring the entry back.
   */
  #rememberRemoval(key: string): void {
    this.#recentRemovals.add(key);
    if (this.#recentRemovals.size < MAX_RECENT_REMOVALS) return;
    this.#olderRemovals = this.#recentRemovals;
    this.#recentRemovals = new Set();
  }

  // The indexes

  /** Returns the record, if there was one. */
  #deleteRecord(key: string): Entry | undefined {
    const entry = this.#byKey.get(key);
    if (!entry) return undefined;
    this.#byKey.delete(key);
    const others = this.recordsWithId(entry.id).filter((record) => record !== entry);
    this.#setRecords(entry.id, others);
    return entry;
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
