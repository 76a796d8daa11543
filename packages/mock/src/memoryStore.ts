import type { OutboxStore } from 'rx-socket-connector';

/**
 * Creates an in-memory outbox store for tests. To simulate a page reload, dispose the outbox and pass the same store to
 * a new outbox.
 *
 * @example
 * ```ts
 * import { createOutbox } from 'rx-socket-connector';
 * import { memoryStore, MockWebSocketConnector } from 'rx-socket-connector/mock';
 *
 * const store = memoryStore();
 * const offline = new MockWebSocketConnector('mock://test', { autoOpen: false });
 * const outbox = createOutbox(offline, { store });
 * await outbox.enqueue('order', { item: 'tea' }).stored;
 * outbox.dispose();
 *
 * // After the "reload", a new outbox sends the stored call.
 * const online = new MockWebSocketConnector('mock://test', { echo: false });
 * createOutbox(online, { store });
 * expect((await online.expectCall('order')).params).toEqual({ item: 'tea' });
 * ```
 */
export function memoryStore(): OutboxStore {
  const texts = new Map<string, string>();
  return {
    list: () => Promise.resolve([...texts]),
    get: (key) => Promise.resolve(texts.get(key)),
    put: (key, text) => Promise.resolve(void texts.set(key, text)),
    delete: (key) => Promise.resolve(void texts.delete(key)),
  };
}
