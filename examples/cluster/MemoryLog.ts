import { randomBytes } from 'node:crypto';
import { deduplicate } from 'rx-socket-connector';
import type { ChatMessage } from './api.js';
import { historyGone, type Log } from './Log.js';
import { type Entry, Recent } from './Recent.js';

/** A log for one server, which ends with the process. */
export class MemoryLog implements Log {
  readonly recent: Recent;
  /** In every cursor, so that one from before a restart is refused and not mistaken for a new one. */
  readonly #epoch = randomBytes(4).toString('hex');
  #length = 0;

  constructor(history: number) {
    this.recent = new Recent(history, `${this.#epoch}-0`);
  }

  readonly append = deduplicate((message: ChatMessage): string => {
    const cursor = `${this.#epoch}-${++this.#length}`;
    this.recent.add({ cursor, message });
    return cursor;
  });

  page(after = this.recent.floor): Entry[] {
    const entries = this.recent.page(after);
    if (!entries) throw historyGone();
    return entries;
  }
}
