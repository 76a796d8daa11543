import type { ChatMessage } from './api.js';

export interface Entry {
  readonly cursor: string;
  readonly message: ChatMessage;
}

export const PAGE_SIZE = 256;

/** The latest entries of a log, with no gap among them, and the means to wait for more. */
export class Recent {
  /** The cursor just before the oldest entry. */
  floor: string;
  newest: string;
  /** Each entry, by the cursor before it. */
  readonly #next = new Map<string, Entry>();
  readonly #waiting = new Set<() => void>();
  readonly #capacity: number;

  constructor(capacity: number, start: string) {
    this.#capacity = capacity;
    this.floor = this.newest = start;
  }

  add(entry: Entry): void {
    this.#next.set(this.newest, entry);
    this.newest = entry.cursor;
    const oldest = this.#next.size > this.#capacity && this.#next.get(this.floor);
    if (oldest) {
      this.#next.delete(this.floor);
      this.floor = oldest.cursor;
    }
    for (const wake of this.#waiting) wake();
  }

  restartAt(cursor: string): void {
    this.#next.clear();
    this.floor = this.newest = cursor;
    for (const wake of this.#waiting) wake();
  }

  /** Gives `undefined` for a cursor that it does not know. */
  page(after: string): Entry[] | undefined {
    const entries = [];
    for (let entry = this.#next.get(after); entry && entries.length < PAGE_SIZE; entry = this.#next.get(entry.cursor)) {
      entries.push(entry);
    }
    return entries.length || after === this.newest ? entries : undefined;
  }

  changed(signal: AbortSignal): Promise<void> {
    return new Promise((resolve) => {
      const wake = (): void => {
        this.#waiting.delete(wake);
        signal.removeEventListener('abort', wake);
        resolve();
      };
      this.#waiting.add(wake);
      signal.addEventListener('abort', wake);
      if (signal.aborted) wake();
    });
  }
}
