import { isSocketError, SocketError, wrapError } from '../connector/index.js';
import { toError } from '../support/checks.js';
import { exponentialDelay } from '../support/exponentialDelay.js';
import { noop, RESOLVED } from '../support/promises.js';
import { Timer } from '../support/Timer.js';
import type { ZoneLike } from '../support/Zone.js';
import { Entries } from './EntryIndex.js';
import { type Entry, fromText, keyAfter, toText } from './format.js';
import type { Fate, News, Notice } from './SyncChannel.js';
import type { OutboxStore } from './types.js';

const MOST_ENTRIES = 20_000;
/** A tab that has not said by now that it has stored an entry may have died just after it did. */
const STORING_MS = 1000;
/** A read that fails is tried again, with waits that double, for about a minute. After that the next step tries. */
const MOST_REREADS = 6;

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
  /** Those of other owners, and those that cannot be read. */
  readonly #foreignKeys = new Set<string>();
  readonly #rereading: Timer;
  #news: News | undefined;
  /** The store is used one step at a time, so that entries are committed in the order of their keys. */
  #lastStep: Promise<unknown> = RESOLVED;
  /** Why the store must be read before the next step. */
  #doubt: 'unread' | 'slept' | 'failed' | undefined = 'unread';
  #failedReads = 0;

  constructor(store: OutboxStore, owner: string | undefined, zone: ZoneLike | undefined, user: LedgerUser) {
    this.#store = store;
    this.#owner = owner;
    this.#user = user;
    this.#rereading = new Timer(zone);
  }

  /** Whether every change by another tab is heard of. */
  get linked(): boolean {
    return !!this.#news;
  }

  /** Listens to the other tabs, if there can be any, and reads the store. */
  start(news: News | undefined): void {
    // What was missed during a sleep includes changes and removals.
    if (this.#doubt !== 'unread') this.#doubt = 'slept';
    this.#news = news;
    this.#failedReads = 0;
    news?.listen((notice) => this.#hear(notice));
    this.refresh();
  }

  stop(): void {
    this.#failedReads = Infinity;
    this.#rereading.stop();
    this.#news?.stop();
  }

  /** Reads the store if there is a doubt about it. */
  refresh(): void {
    this.#step(noop).catch(() => {
      this.#user.changed();
      if (++this.#failedReads > MOST_REREADS) return;
      this.#rereading.start(exponentialDelay(STORING_MS, this.#failedReads, Infinity), () => this.refresh());
    });
  }

  /** Reads the entries that this tab has not heard of. */
  catchUp(): Promise<void> {
    return this.#step(() => this.#read());
  }

  /** `onTurn` runs just before. An entry that is there with that id stands for the new one. */
  add(id: string, method: string, params: unknown, onTurn: () => void): Promise<void> {
    return this.#step(async () => {
      const [present] = this.entries.withId(id);
      onTurn();
      if (present) return this.#user.stored(present);
      if (this.entries.size >= MOST_ENTRIES)
        throw new SocketError('BUFFER_FULL', `The outbox has ${MOST_ENTRIES} entries`);
      const key = keyAfter(this.entries.latestKey);
      this.#news?.post({ type: 'storing' });
      await this.#write({ key, id, messageId: id, owner: this.#owner, method, params, tries: 0, error: undefined });
    });
  }

  retry(id: string): Promise<void> {
    return this.#step(async () => {
      for (const entry of this.entries.withId(id))
        if (entry.error) await this.#write({ ...entry, tries: 0, error: undefined });
    });
  }

  /** The store comes first, or an entry that it kept would be sent after a reload. */
  discard(id: string): Promise<void> {
    return this.#step(async () => {
      for (const { key } of this.entries.withId(id)) {
        await this.#store.delete(key);
        this.#announceRemoval(key, { kind: 'discarded' });
      }
    });
  }

  /** What the sender has learnt holds for this tab even if the store fails, or it would go round for ever. */
  note(key: string, change: Partial<Entry>): Promise<void> {
    const entry = this.entries.get(key);
    if (entry) this.#keep({ ...entry, ...change });
    return this.#step(async () => {
      const latest = this.entries.get(key);
      if (latest) await this.#write(latest);
    });
  }

  /** The store comes last: an entry that it keeps is only sent again, and answered as before. */
  finish(key: string, fate: Fate): Promise<void> {
    this.#announceRemoval(key, fate);
    return this.#step(() => this.#store.delete(key));
  }

  isInStore({ key }: Entry): Promise<boolean> {
    return this.#step(async () => (await this.#store.get(key)) !== undefined);
  }

  #step<T>(task: () => T | Promise<T>): Promise<T> {
    const step = this.#lastStep.then(async () => {
      try {
        if (this.#doubt) await this.#read();
        return await task();
      } catch (cause) {
        const error = isSocketError(cause) ? cause : wrapError('STORE_FAILED', "The outbox's store failed", cause);
        if (error.code !== 'BUFFER_FULL') this.#doubt ??= 'failed';
        this.#user.report(error);
        throw error;
      }
    });
    this.#lastStep = step.catch(noop);
    return step;
  }

  async #read(): Promise<void> {
    const doubt = this.#doubt;
    const missing = new Set(doubt ? this.entries.all.map(({ key }) => key) : []);
    const stored = [...(await this.#store.list())].sort(([one], [other]) => (one < other ? -1 : 1));
    const { size } = this.entries;
    if (this.#doubt === doubt) this.#doubt = undefined;
    for (const [key, text] of stored) {
      missing.delete(key);
      if (doubt === 'slept' || !this.entries.get(key)) this.#take(key, text);
    }
    for (const key of missing) {
      const entry = this.entries.get(key);
      if (doubt === 'slept') this.#forget(key, { kind: 'unknown' });
      // No tab has said that it removed it, so the failure was an eviction.
      else if (entry && this.linked) await this.#write(entry).catch(noop);
    }
    if ((doubt && doubt !== 'failed') || size < this.entries.size) this.#user.changed();
  }

  async #write(entry: Entry): Promise<void> {
    const text = toText(entry);
    await this.#store.put(entry.key, text);
    // Another tab has removed it meanwhile, and the write must not bring it back.
    if (this.entries.wasRemoved(entry.key)) return this.#store.delete(entry.key);
    this.#news?.post({ type: 'stored', key: entry.key, text });
    if (this.entries.get(entry.key) !== entry) this.#keep(entry);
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

  #announceRemoval(key: string, fate: Fate): void {
    this.#news?.post({ type: 'removed', key, fate });
    this.#forget(key, fate);
  }

  #hear(notice: Notice): void {
    if (notice.type === 'storing') return this.#rereading.start(STORING_MS, () => void this.catchUp().catch(noop));
    if (notice.type === 'removed') return this.#forget(notice.key, notice.fate);
    if (!this.#doubt) this.#rereading.stop();
    this.#take(notice.key, notice.text);
    this.#user.changed();
  }
}
