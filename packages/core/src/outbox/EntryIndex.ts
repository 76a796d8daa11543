import type { Entry } from './format.js';

/** How many removed keys are remembered, so that a list that was read just before cannot bring one back. */
const MAX_RECENT_REMOVALS = 1024;

/** One owner's entries, in memory. */
export class EntryIndex {
  /** The highest key that has been seen. */
  highestKey = '';
  readonly #byKey = new Map<string, Entry>();
  /** Two tabs may store one id at the same moment. */
  readonly #keysById = new Map<string, string[]>();
  /** In order. They come at the end and go at the front, so a search is short. */
  readonly #pendingKeys: string[] = [];
  #removed = [new Set<string>(), new Set<string>()] as const;

  get size(): number {
    return this.#byKey.size;
  }

  get firstPending(): Entry | undefined {
    return this.#byKey.get(this.#pendingKeys[0] ?? '');
  }

  get all(): Entry[] {
    return [...this.#byKey.values()].sort((one, other) => (one.key < other.key ? -1 : 1));
  }

  get(key: string): Entry | undefined {
    return this.#byKey.get(key);
  }

  withId(id: string): Entry[] {
    return this.#keysById.get(id)?.flatMap((key) => this.#byKey.get(key) ?? []) ?? [];
  }

  wasRemoved(key: string): boolean {
    return this.#removed.some((keys) => keys.has(key));
  }

  set(entry: Entry): void {
    const { key, id, error } = entry;
    const pending = this.#pendingKeys;
    this.#removeFromPending(key);
    if (!this.#byKey.has(key)) this.#keysById.set(id, [...(this.#keysById.get(id) ?? []), key]);
    this.#byKey.set(key, entry);
    if (key > this.highestKey) this.highestKey = key;
    if (error) return;
    let place = pending.length;
    while (place && (pending[place - 1] ?? '') > key) place--;
    pending.splice(place, 0, key);
  }

  remove(key: string): Entry | undefined {
    const entry = this.#byKey.get(key);
    this.#removeFromPending(key);
    this.#byKey.delete(key);
    if (entry && !this.withId(entry.id).length) this.#keysById.delete(entry.id);
    const [recent] = this.#removed;
    if (recent.add(key).size >= MAX_RECENT_REMOVALS) this.#removed = [new Set(), recent];
    return entry;
  }

  #removeFromPending(key: string): void {
    const entry = this.#byKey.get(key);
    if (entry && !entry.error) this.#pendingKeys.splice(this.#pendingKeys.indexOf(key), 1);
  }
}
