import { toError } from '../support/checks.js';
import { EntryIndex } from './EntryIndex.js';
import { ageOf, deserializeEntry, type Entry } from './format.js';
import type { Outcome, SyncChannel } from './SyncChannel.js';

/** A write that began longer ago than this is assumed to have ended. */
const MAX_WRITE_MS = 60_000;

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

/** Whether an entry was found by reading the store, or comes from a write that has ended. */
type EntrySource = 'read' | 'write';

/** Applies changes to the entries in memory, raises the events for them, and tells the other tabs of removals. */
export class EntryCache {
  readonly entries = new EntryIndex();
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
  readonly #foundByReading = new WeakSet<Entry>();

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

  /** Parses a stored text. Returns `undefined` if it is unreadable, is another owner's, or has been removed. */
  parse(key: string, text: string): Entry | undefined {
    if (this.#ignoredKeys.has(key) || this.entries.wasRemoved(key)) return undefined;
    try {
      const entry = deserializeEntry(key, text);
      if (entry.owner === this.#owner) return entry;
    } catch (error) {
      this.#listener.onError(toError(error));
    }
    this.#ignoredKeys.add(key);
    return undefined;
  }

  /** The caller raises `onChange`. */
  set(entry: Entry, source: EntrySource): void {
    if (source === 'read') this.#foundByReading.add(entry);
    this.entries.set(entry);
    if (this.entries.withId(entry.id) === entry) this.#listener.onStored(entry);
    if (this.entries.recordsWithId(entry.id).length > 1) this.#onDuplicate(entry.id);
  }

  /**
   * A read can find a new entry whose write has not ended yet. If that write then reports a failure, its tab withdraws
   * the entry. So until then, another tab that enqueues the same id needs a record of its own.
   */
  mayBeWithdrawn(entry: Entry): boolean {
    return !!this.#syncChannel && this.#foundByReading.has(entry) && ageOf(entry.key) < MAX_WRITE_MS;
  }

  dropDuplicate({ key, id }: Entry): void {
    this.entries.remove(key);
    this.entries.rememberRemoval(key);
    this.#droppedDuplicates.set(key, id);
  }

  /** Every key that the store or another tab may hold for an id, with the entry's own key last. */
  keysOf(id: string): string[] {
    const dropped = [...this.#droppedDuplicates].flatMap(([key, droppedId]) => (droppedId === id ? [key] : []));
    const inMemory = this.entries.recordsWithId(id).map(({ key }) => key);
    return [...dropped, ...inMemory.reverse()];
  }

  removeFromAllTabs(keys: readonly string[], outcome: Outcome): void {
    for (const key of keys) {
      this.#syncChannel?.post({ type: 'removed', key, outcome });
      this.#removeForGood(key, outcome);
    }
    this.#listener.onChange();
  }

  /** Applies another tab's removal. Returns the keys that must go with it, which that tab may not know of. */
  onRemovedElsewhere(key: string, outcome: Outcome): string[] {
    const id = this.#droppedDuplicates.get(key) ?? this.entries.get(key)?.id;
    // A tab that runs an earlier release sends duplicates too. Their answer is the entry's answer.
    const wasDuplicateAnswered = this.#droppedDuplicates.has(key) && outcome.kind === 'answered';
    this.#removeForGood(key, outcome);
    this.#listener.onChange();
    return id !== undefined && (wasDuplicateAnswered || !this.entries.withId(id)) ? this.keysOf(id) : [];
  }

  /** Removes a record from this tab's memory only. The caller raises `onChange`. */
  remove(key: string, outcome: Outcome): void {
    const entry = this.entries.remove(key) ?? (key === this.beingAdded?.key ? this.beingAdded : undefined);
    if (!entry) return;
    if (outcome.kind === 'answered' || !this.entries.withId(entry.id)) this.#listener.onRemoved(entry.id, outcome);
  }

  #removeForGood(key: string, outcome: Outcome): void {
    this.entries.rememberRemoval(key);
    this.#droppedDuplicates.delete(key);
    this.remove(key, outcome);
  }
}
