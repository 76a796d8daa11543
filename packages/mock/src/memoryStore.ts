import type { OutboxStore } from 'rx-socket-connector';

/** An outbox's store for tests. To play a reload, dispose the outbox and give the same store to a new one. */
export function memoryStore(): OutboxStore {
  const texts = new Map<string, string>();
  return {
    list: () => Promise.resolve([...texts]),
    get: (key) => Promise.resolve(texts.get(key)),
    put: (key, text) => Promise.resolve(void texts.set(key, text)),
    delete: (key) => Promise.resolve(void texts.delete(key)),
  };
}
