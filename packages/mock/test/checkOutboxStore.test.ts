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

test('a store that breaks a rule is left empty, even of writes that were still in progress', async () => {
  const store = memoryStore();
  const trimming = { ...store, put: (key: string, text: string) => store.put(key, text.trim()) };
  await expect(checkOutboxStore(() => trimming)).rejects.toThrow('must keep any text');
  expect(await store.list()).toEqual([]);

  const writes: Promise<void>[] = [];
  const put = (key: string, text: string) => {
    if (key === 'key 0') return Promise.reject(new Error('Busy'));
    writes.push(new Promise((resolve) => setImmediate(resolve)).then(() => store.put(key, text)));
    return writes.at(-1)!;
  };
  await expect(checkOutboxStore(() => ({ ...store, put }))).rejects.toThrow(/must keep every write.*Busy/);
  await Promise.all(writes);
  expect(await store.list()).toEqual([]);
});
