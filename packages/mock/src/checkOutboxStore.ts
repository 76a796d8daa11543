import type { OutboxStore } from 'rx-socket-connector';

const AWKWARD = '\0 é 🙂 \u2028 "quoted" \n';

/** Each is given two stores on the same data, which is empty, and says whether the rule holds. */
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

  async 'delete one key, and not mind one that it lacks'(store, other) {
    await Promise.all([store.put('a', 'one'), store.put('b', 'two')]);
    await store.delete('a');
    await store.delete('a');
    return (await other.get('a')) === undefined && (await contentsOf(other)) === 'b=two';
  },

  async 'keep any text exactly'(store, other) {
    const text = AWKWARD.repeat(4096);
    await store.put('a', text);
    return (await other.get('a')) === text;
  },

  async 'lose none of the writes that two stores make at once'(store, other) {
    await Promise.all(Array.from({ length: 100 }, (_, n) => (n % 2 ? store : other).put(`key ${n}`, 'text')));
    return (await store.list()).length === 100;
  },
};

/**
 * Checks a store against what an outbox needs, and rejects with the first rule that it breaks. It leaves it empty.
 * @param open - Gives a store on the same data each time, as a second tab would get. That data must be empty.
 */
export async function checkOutboxStore(open: () => OutboxStore | Promise<OutboxStore>): Promise<void> {
  const [store, other] = [await open(), await open()];
  for (const [rule, holds] of Object.entries(RULES)) {
    try {
      if (await contentsOf(store)) throw new Error('it is not empty');
      if (!(await holds(store, other))) throw new Error('it gave something else');
      for (const [key] of await store.list()) await store.delete(key);
    } catch (cause) {
      throw new Error(`A store must ${rule}: ${cause instanceof Error ? cause.message : String(cause)}`, { cause });
    }
  }
}

async function contentsOf(store: OutboxStore): Promise<string> {
  return (await store.list()).map(([key, text]) => `${key}=${text}`).join();
}
