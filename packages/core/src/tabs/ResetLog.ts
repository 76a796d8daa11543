import type { BrowserPage } from '../election/index.js';
import { RESET_LOG_KEY } from './protocol.js';

const MAX_NAMES = 32;
const FNV_PRIME = 16_777_619;

/**
 * Records when the tabs of one name were last reset.
 *
 * A reset is broadcast, but a sleeping tab receives no broadcasts, and every tab that did may have closed by the time
 * it wakes. It would then send the work of a user who has logged out. So the time is also written to `localStorage`.
 *
 * One item holds the times for all names, newest first, as `<hash of name>:<time>` entries with commas between them.
 * Other releases read that format, so it is fixed. Names are hashed so that a logout leaves no user id behind.
 */
export class ResetLog {
  /** The time of the latest reset that this tab has acted on, or that came before it entered the group. 0 if none. */
  lastKnown: number;
  readonly #page: BrowserPage | undefined;
  readonly #entryPrefix: string;

  constructor(page: BrowserPage | undefined, name: string) {
    this.#page = page;
    this.#entryPrefix = `${hashOf(name)}:`;
    this.lastKnown = this.#readTime();
  }

  /** Records a reset by this tab. Its time is later than any earlier one, even if the clock has gone back. */
  record(): void {
    this.lastKnown = Math.max(Date.now(), this.lastKnown + 1, this.#readTime() + 1);
    const otherEntries = this.#readEntries().filter((entry) => !entry.startsWith(this.#entryPrefix));
    const entries = [this.#entryPrefix + this.lastKnown, ...otherEntries].slice(0, MAX_NAMES);
    try {
      this.#page?.window?.localStorage?.setItem(RESET_LOG_KEY, entries.join(','));
    } catch {
      // The storage is full or forbidden. The tabs that are awake still get the broadcast.
    }
  }

  /** Whether the storage has a reset that this tab does not know of. */
  get hasMissedReset(): boolean {
    return this.#readTime() > this.lastKnown;
  }

  /** Returns true if the storage has a reset that this tab did not know of. That reset then counts as known. */
  takeMissedReset(): boolean {
    const storedTime = this.#readTime();
    if (storedTime <= this.lastKnown) return false;
    this.lastKnown = storedTime;
    return true;
  }

  #readTime(): number {
    const entry = this.#readEntries().find((entry) => entry.startsWith(this.#entryPrefix));
    return Number(entry?.slice(this.#entryPrefix.length)) || 0;
  }

  #readEntries(): string[] {
    try {
      return this.#page?.window?.localStorage?.getItem(RESET_LOG_KEY)?.split(',') ?? [];
    } catch {
      return [];
    }
  }
}

/** A variant of the FNV-1a hash, over code points. */
function hashOf(name: string): number {
  let hash = 1;
  for (const character of name) hash = Math.imul(hash ^ (character.codePointAt(0) ?? 0), FNV_PRIME);
  return hash;
}
