import type { OutboxStore } from 'rx-socket-connector';

/** Characters that a careless store might strip, escape or re-encode. */
const SPECIAL_CHARACTERS = '\0 é 🙂 \u2028 "quoted" \n';

/**
 * Each key completes the sentence "A store must ...". Each function receives two stores that share the same empty
 * storage, and returns whether the rule holds.
 */
const RULES: Record<string, (store: OutboxStore, other: OutboxStore) => Promise<boolean>> = {
  'give undefined for a key that it lacks': async (store) => (await store.get('none')) === undefined,

  async 'show another store on the same data what has been put'(store, other) {
    await other.list();
    await store.put('a', 'one');
    return (await other.get('a')) === 'one' && (await contentsOf(other)) === 'a=one';
  },

  async "replace a key's text"(store, other) {
    await store.put('a', 'one');
    await other.put('a', 'two');
    return (await contentsOf(store)) === 'a=two';
  },

  async 'delete only the given key, and ignore a missing key'(store, other) {
    await Promise.all([store.put('a', 'one'), store.put('b', 'two')]);
    await store.delete('a');
    await store.delete('a');
    return (await other.get('a')) === undefined && (await contentsOf(other)) === 'b=two';
  },

  async 'keep any text exactly'(store, other) {
    const text = SPECIAL_CHARACTERS.repeat(4096);
    await store.put('a', text);
    return (await other.get('a')) === text;
  },

  async 'keep every write when two stores write at the same time'(store, other) {
    await Promise.all(Array.from({ length: 100 }, (_, n) => (n % 2 ? store : other).put(`key ${n}`, 'text')));
    return (await store.list()).length === 100;
  },
};

/**
 * Tests a custom `OutboxStore` against the rules that an outbox relies on. Rejects with an error that names the first
 * rule that the store breaks. Either way, it deletes the keys that it wrote.
 *
 * @param open - Opens the store. Each call must return a store backed by the same storage, as two tabs would have.
 * That storage must be empty at the start.
 *
 * @example
 * ```ts
 * import type { OutboxStore } from 'rx-socket-connector';
 * import { checkOutboxStore } from 'rx-socket-connector/mock';
 *
 * const rows = new Map<string, string>();
 * const openStore = (): OutboxStore => ({
 *   list: async () => [...rows],
 *   get: async (key) => rows.get(key),
 *   put: async (key, text) => void rows.set(key, text),
 *   delete: async (key) => void rows.delete(key),
 * });
 *
 * await checkOutboxStore(openStore);
 * ```
 */
export async function checkOutboxStore(open: () => OutboxStore | Promise<OutboxStore>): Promise<void> {
  const stores = [await open(), await open()] as const;
  for (const [rule, holds] of Object.entries(RULES)) {
    const writes: Write[] = [];
    try {
      if (await contentsOf(stores[0])) throw new Error('it is not empty');
      const passed = await holds(recordWrites(stores[0], writes), recordWrites(stores[1], writes));
      if (!passed) throw new Error('the store returned an unexpected result');
      await undo(writes);
    } catch (cause) {
      // The broken rule is the more useful error, so a failure to clean up is not reported.
      await undo(writes).catch(() => undefined);
      throw new Error(`A store must ${rule}: ${cause instanceof Error ? cause.message : String(cause)}`, { cause });
    }
  }
}

/** A `put` that a rule has started. */
interface Write {
  readonly store: OutboxStore;
  readonly key: string;
  readonly done: Promise<void>;
}

function recordWrites(store: OutboxStore, writes: Write[]): OutboxStore {
  return {
    list: () => store.list(),
    get: (key) => store.get(key),
    delete: (key) => store.delete(key),
    put(key, text) {
      const done = store.put(key, text);
      writes.push({ store, key, done });
      return done;
    },
  };
}

/** When one write fails, others may still be in progress, so this waits for them first. */
async function undo(writes: readonly Write[]): Promise<void> {
  await Promise.allSettled(writes.map(({ done }) => done));
  for (const { store, key } of writes) await store.delete(key);
}

async function contentsOf(store: OutboxStore): Promise<string> {
  return (await store.list()).map(([key, text]) => `${key}=${text}`).join();
}
