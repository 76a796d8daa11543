import { checkOutboxStore, memoryStore } from 'rx-socket-connector/mock';

test('the memory store passes, and is left empty', async () => {
  const store = memoryStore();
  await checkOutboxStore(() => store);
  expect(await store.list()).toEqual([]);
});

test('a store that breaks a rule is told which', async () => {
  const store = memoryStore();
  await expect(checkOutboxStore(memoryStore)).rejects.toThrow('must show another store');
  await expect(checkOutboxStore(() => ({ ...store, get: async () => null as any }))).rejects.toThrow(
    'must give undefined',
  );
  await expect(checkOutboxStore(() => ({ ...store, put: (key, text) => store.put(key, text.trim()) }))).rejects.toThrow(
    'must keep any text',
  );
});

test('data that is not empty is refused, and left as it is', async () => {
  const store = memoryStore();
  await store.put('mine', 'text');
  await expect(checkOutboxStore(() => store)).rejects.toThrow('not empty');
  expect(await store.list()).toEqual([['mine', 'text']]);
});
