import { SocketError } from '../connector/index.js';
import type { Deferred } from '../support/promises.js';
import type { Entry } from './format.js';
import type { Outcome } from './SyncChannel.js';

/** The answers that this tab awaits, by id. Each is settled by what becomes of its entry, in whichever tab. */
export class Answers {
  readonly #waiting = new Map<string, Deferred<unknown>[]>();

  has(id: string): boolean {
    return this.#waiting.has(id);
  }

  add(id: string, settler: Deferred<unknown>): void {
    this.#waiting.set(id, [...(this.#waiting.get(id) ?? []), settler]);
  }

  stored({ id, error }: Entry): void {
    if (error) this.fail(id, error);
  }

  removed({ id }: Entry, fate: Outcome): void {
    if (fate.kind === 'answered') for (const { resolve } of this.#take(id)) resolve(fate.result);
    else if (fate.kind === 'discarded') this.fail(id, new SocketError('DISPOSED', 'The entry was discarded'));
    else
      this.fail(
        id,
        new SocketError('STORE_FAILED', 'The entry left the store while this tab slept, so its answer is unknown'),
      );
  }

  fail(id: string, error: unknown): void {
    for (const { reject } of this.#take(id)) reject(error);
  }

  failAll(error: Error): void {
    for (const id of this.#waiting.keys()) this.fail(id, error);
  }

  #take(id: string): Deferred<unknown>[] {
    const waiting = this.#waiting.get(id) ?? [];
    this.#waiting.delete(id);
    return waiting;
  }
}
