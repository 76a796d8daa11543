import { causedBy, isSocketError, SocketError } from '../connector/index.js';
import type { Page, Port } from '../election/index.js';
import { isRecord, toError } from '../support/checks.js';
import { DONE, noop } from '../support/promises.js';
import { Timer } from '../support/Timer.js';
import type { ZoneLike } from '../support/Zone.js';
import { Entries } from './Entries.js';
import { type Entry, fromText, keyAfter, toText } from './format.js';
import type { OutboxStore } from './types.js';

const MOST_ENTRIES = 20_000;
/** A tab that has not said by now that it has stored an entry may have died just after it did. */
const STORING_MS = 1000;

/** Why an entry has left the store. A tab that slept meanwhile cannot know. */
export type Fate =
  { readonly kind: 'answered'; readonly result?: unknown } | { readonly kind: 'discarded' | 'unknown' };

/** What tabs tell each other. */
type News =
  | { readonly type: 'storing' }
  | { readonly type: 'stored'; readonly key: string; readonly text: string }
  | { readonly type: 'removed'; readonly key: string; readonly fate: Fate };

/** Hears of each change, whichever tab made it. */
export interface LedgerUser {
  stored(entry: Entry): void;
  removed(entry: Entry, fate: Fate): void;
  /** After any number of those. */
  changed(): void;
  report(error: Error): void;
}

/** One owner's entries. It keeps them the same in the store, in memory and in the other tabs. */
export class Ledger {
  readonly entries = new Entries();
  readonly #store: OutboxStore;
  readonly #owner: string | undefined;
  readonly #user: LedgerUser;
  readonly #storing: Timer;
  /** Those of other owners, and those that cannot be read. */
  readonly #foreignKeys = new Set<string>();
  #channel: Port | undefined;
  /** The store is used one step at a time, so that entries are committed in the order of their keys. */
  #lastStep: Promise<unknown> = DONE;
  #loaded = false;

  constructor(store: OutboxStore, owner: string | undefined, zone: ZoneLike | undefined, user: LedgerUser) {
    this.#store = store;
    this.#owner = owner;
    this.#user = user;
    this.#storing = new Timer(zone);
  }

  /** Whether every change by another tab is heard of. */
  get linked(): boolean {
    return !!this.#channel;
  }

  link({ Channel }: Page, name: string): void {
    this.#channel = new Channel(name);
    this.#channel.onmessage = ({ data }): void => this.#hear(data);
  }

  unlink(): void {
    this.#storing.stop();
    this.#channel?.close();
    this.#channel = undefined;
  }

  /** Resolves when all steps so far are over. */
  idle(): Promise<unknown> {
    return this.#lastStep;
  }

  /** Reads the store, unless that has been done. */
  load(): Promise<void> {
    return this.#step(noop);
  }

  /** Reads what this tab has not heard of. After a sleep that includes changes and removals. */
  catchUp(slept = false): Promise<void> {
    return this.#loaded ? this.#step(() => this.#read(slept)) : this.load();
  }

  /** An entry that is there with that id stands for the new one. */
  add(id: string, method: string, params: unknown): Promise<void> {
    return this.#step(async () => {
      const present = this.entries.withId(id);
      if (present) return this.#user.stored(present);
      if (this.entries.size >= MOST_ENTRIES)
        throw new SocketError('BUFFER_FULL', `The outbox has ${MOST_ENTRIES} entries`);
      const key = keyAfter(this.entries.latestKey);
      this.#post({ type: 'storing' });
      await this.#write({ key, id, messageId: id, owner: this.#owner, method, params, tries: 0, error: undefined });
    });
  }

  /** `find` is asked in its turn, and may give nothing. */
  update(find: (entries: Entries) => Entry | undefined): Promise<void> {
    return this.#step(async () => {
      const entry = find(this.entries);
      if (entry) await this.#write(entry);
    });
  }

  /** Like `update`, but it holds for this tab even if the store fails, or the sender would go round for ever. */
  note(key: string, change: Partial<Entry>): Promise<void> {
    return this.update((entries) => {
      const entry = entries.get(key);
      if (entry) this.#keep({ ...entry, ...change });
      return entries.get(key);
    });
  }

  /** The other tabs hear first, so that none finds the entry gone and takes that for an eviction. */
  remove(find: (entries: Entries) => Entry | undefined, fate: Fate): Promise<void> {
    return this.#step(async () => {
      const key = find(this.entries)?.key;
      if (key === undefined) return;
      this.#post({ type: 'removed', key, fate });
      this.#forget(key, fate);
      await this.#store.delete(key);
    });
  }

  isInStore({ key }: Entry): Promise<boolean> {
    return this.#step(async () => (await this.#store.get(key)) !== undefined);
  }

  #step<T>(task: () => T | Promise<T>): Promise<T> {
    const step = this.#lastStep.then(async () => {
      try {
        if (!this.#loaded) await this.#read(false);
        return await task();
      } catch (cause) {
        const error = isSocketError(cause) ? cause : causedBy('STORE_FAILED', "The outbox's store failed", cause);
        this.#user.report(error);
        throw error;
      }
    });
    this.#lastStep = step.catch(noop);
    return step;
  }

  async #read(slept: boolean): Promise<void> {
    const missing = new Set(slept ? this.entries.all.map(({ key }) => key) : []);
    const stored = [...(await this.#store.list())].sort(([one], [other]) => (one < other ? -1 : 1));
    const { size } = this.entries;
    for (const [key, text] of stored) if (missing.delete(key) || !this.entries.get(key)) this.#take(key, text);
    for (const key of missing) this.#forget(key, { kind: 'unknown' });
    if (!this.#loaded || slept || size < this.entries.size) this.#user.changed();
    this.#loaded = true;
  }

  async #write(entry: Entry): Promise<void> {
    const text = toText(entry);
    await this.#store.put(entry.key, text);
    // Another tab has removed it meanwhile, and the write must not bring it back.
    if (this.entries.wasRemoved(entry.key)) return this.#store.delete(entry.key);
    this.#post({ type: 'stored', key: entry.key, text });
    this.#keep(entry);
  }

  #keep(entry: Entry): void {
    this.entries.set(entry);
    this.#user.stored(entry);
    this.#user.changed();
  }

  #take(key: string, text: string): void {
    if (this.#foreignKeys.has(key) || this.entries.wasRemoved(key)) return;
    try {
      const entry = fromText(key, text);
      if (entry.owner === this.#owner) {
        this.entries.set(entry);
        return this.#user.stored(entry);
      }
    } catch (error) {
      this.#user.report(toError(error));
    }
    this.#foreignKeys.add(key);
  }

  #forget(key: string, fate: Fate): void {
    const entry = this.entries.remove(key);
    if (entry) this.#user.removed(entry, fate);
    this.#user.changed();
  }

  #post(news: News): void {
    try {
      this.#channel?.postMessage(news);
    } catch {
      // A codec has given a result that cannot be cloned.
      this.#channel?.postMessage({ ...news, fate: { kind: 'answered' } });
    }
  }

  #hear(news: unknown): void {
    if (!isRecord(news)) return;
    const { type, key, text, fate } = news;
    if (type === 'storing') this.#storing.start(STORING_MS, () => void this.catchUp().catch(noop));
    if (typeof key !== 'string') return;
    if (type === 'removed' && isFate(fate)) this.#forget(key, fate);
    if (type !== 'stored' || typeof text !== 'string') return;
    this.#storing.stop();
    this.#take(key, text);
    this.#user.changed();
  }
}

function isFate(value: unknown): value is Fate {
  return isRecord(value) && (value.kind === 'answered' || value.kind === 'discarded');
}
