import type { BrowserPage } from '../election/index.js';
import { PROTOCOL } from './protocol.js';

const KEY = `${PROTOCOL}/resets`;
const MOST_NAMES = 32;

/**
 * When a name's tabs were last reset. It is in `localStorage` for a tab that sleeps meanwhile, and may wake when every
 * tab that heard of it has gone. The name is hashed, so that none is left behind by a logout.
 */
export class ResetLog {
  /** The latest that this tab has acted on, or that was before its time. */
  known: number;
  readonly #page: BrowserPage | undefined;
  readonly #prefix: string;

  constructor(page: BrowserPage | undefined, name: string) {
    this.#page = page;
    this.#prefix = `${[...name].reduce((hash, letter) => Math.imul(hash ^ (letter.codePointAt(0) ?? 0), 16_777_619), 1)}:`;
    this.known = this.#stored;
  }

  get #stored(): number {
    return (
      Number(
        this.#read()
          .find((item) => item.startsWith(this.#prefix))
          ?.slice(this.#prefix.length),
      ) || 0
    );
  }

  /** Says, once, that there has been one that this tab has not heard of. */
  takeMissed(): boolean {
    const [known, stored] = [this.known, this.#stored];
    this.known = Math.max(known, stored);
    return stored > known;
  }

  add(): void {
    this.known = Math.max(Date.now(), this.known + 1, this.#stored + 1);
    const others = this.#read().filter((item) => !item.startsWith(this.#prefix));
    try {
      this.#page?.window?.localStorage?.setItem(
        KEY,
        [this.#prefix + this.known, ...others].slice(0, MOST_NAMES).join(),
      );
    } catch {
      // It is full or forbidden. The tabs that are awake are told all the same.
    }
  }

  #read(): string[] {
    try {
      return this.#page?.window?.localStorage?.getItem(KEY)?.split(',') ?? [];
    } catch {
      return [];
    }
  }
}
