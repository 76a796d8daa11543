import { after, pass } from '../../../../test/support/fakeTime.js';
import { never } from '../../../../test/support/pair.js';
import { track } from '../../../../test/support/waiting.js';
import { type OutboxTab, type Site, withSite } from './fixture.js';

let site: Site;
let saved: unknown[];

withSite((fresh) => {
  [site, saved] = [fresh, []];
  site.serve = (peer) => peer.perform('save', (_params, { messageId }) => saved.push(messageId));
});

const write = (tab: OutboxTab, id: string) => tab.outbox.enqueue('save', [], { id });
const idsIn = (tab: OutboxTab) => tab.items.map(({ id }) => id);
const failOnce = <T extends (...args: any[]) => Promise<any>>(method: T) =>
  jest.fn<Promise<any>, any[]>(method).mockRejectedValueOnce(new Error('Busy'));

/** A store whose writes are committed after `commitMs`, and then end with `finish`. */
const committing = (commitMs: number, finish: () => Promise<void>) => ({
  ...site.store,
  put: (key: string, text: string) =>
    after(commitMs, 0)
      .then(() => site.store.put(key, text))
      .then(finish),
});

async function evict() {
  for (const [key] of await site.store.list()) await site.store.delete(key);
}

test("a repeated enqueue that fails does not reject the first one's answer", async () => {
  const store = { ...site.store, delete: failOnce(site.store.delete), list: jest.fn(site.store.list) };
  const tab = site.offlineTab({ store });
  const first = track(write(tab, 'tea').answer);
  await pass(10);
  store.list.mockRejectedValueOnce(new Error('Busy'));
  void tab.outbox.discard('tea');
  const second = track(write(tab, 'tea').answer);
  await pass(10);
  void tab.client.reconnect();
  await pass(100);
  expect([first.value, second.error.code]).toEqual([1, 'STORE_FAILED']);
});

test('a write that is committed although it reports a failure is not sent, even after a reload', async () => {
  const tab = site.tab({ store: committing(10, () => Promise.reject(new Error('Timed out'))) });
  const stored = track(write(tab, 'tea').stored);
  await pass(100);
  site.tab();
  await pass(2000);
  expect([stored.error.code, saved, await site.storedIds()]).toEqual(['STORE_FAILED', [], []]);
});

test('an entry that another tab sends before its write has ended still gets its answer', async () => {
  const [slow] = [site.offlineTab({ store: committing(10, () => after(3000, undefined)) }), site.tab()];
  const answer = track(write(slow, 'tea').answer);
  await pass(4000);
  expect([answer.value, slow.items, await site.storedIds()]).toEqual([1, [], []]);
});

test('a delete that failed is tried again', async () => {
  const tab = site.tab({ store: { ...site.store, delete: failOnce(site.store.delete) } });
  write(tab, 'tea');
  await pass(100);
  write(tab, 'milk');
  await pass(100);
  expect([saved, await site.storedIds()]).toEqual([['tea', 'milk'], []]);
});

test('a store that hangs is reported', async () => {
  const tab = site.tab({ store: { ...site.store, put: never }, timeoutMs: 1000 });
  write(tab, 'tea');
  await pass(1100);
  expect(tab.errors).toMatchObject([{ code: 'STORE_FAILED', message: expect.stringContaining('not responded') }]);
});

describe('an entry whose tab dies between the write and its announcement', () => {
  test.each([10, 4000])('is found if the write takes %d ms, although other writes finish meanwhile', async (ms) => {
    const [dying, busy, watcher] = [
      site.offlineTab({ store: committing(ms, never) }),
      site.offlineTab(),
      site.offlineTab(),
    ];
    write(dying, 'orphan');
    await pass(5);
    write(busy, 'other');
    await pass(12_000);
    expect(idsIn(watcher)).toEqual(['orphan', 'other']);
  });

  test('is found although the first read for it fails', async () => {
    const list = jest.fn(site.store.list);
    const watcher = site.offlineTab({ store: { ...site.store, list } });
    write(site.offlineTab({ store: committing(10, never) }), 'orphan');
    await pass(100);
    list.mockRejectedValueOnce(new Error('Busy'));
    await pass(2000);
    expect(idsIn(watcher)).toEqual(['orphan']);
  });
});

test("another tab's write does not end the retries of a failed first read", async () => {
  const writer = site.offlineTab();
  write(writer, 'old');
  await pass(10);
  const reader = site.offlineTab({ store: { ...site.store, list: failOnce(failOnce(site.store.list)) } });
  await pass(10);
  write(writer, 'new');
  await pass(5000);
  expect(idsIn(reader)).toEqual(['old', 'new']);
});

test('a page that sleeps and wakes during a read sees what changed meanwhile', async () => {
  const list = () => site.store.list().then((records) => after(1000, records));
  const [sleeper, writer] = [site.offlineTab({ store: { ...site.store, list } }), site.offlineTab()];
  await pass(2000);
  for (const id of ['first', 'second']) {
    sleeper.page.fire('freeze');
    write(writer, id);
    await pass(100);
    sleeper.page.fire('resume');
    await pass(100);
  }
  await pass(3000);
  expect(idsIn(sleeper)).toEqual(['first', 'second']);
});

describe('entries that the browser has evicted are written back', () => {
  test('at the next enqueue', async () => {
    const tab = site.offlineTab();
    write(tab, 'tea');
    await pass(10);
    await evict();
    await write(tab, 'milk').stored;
    expect([(await site.storedIds()).sort(), tab.codes]).toEqual([['milk', 'tea'], ['STORE_FAILED']]);
  });

  test('before the next send', async () => {
    site.serve = (peer) => peer.perform('save', never);
    const tab = site.offlineTab();
    for (const id of ['tea', 'milk']) write(tab, id);
    await pass(10);
    await evict();
    void tab.client.reconnect();
    await pass(1000);
    expect([await site.storedIds(), tab.codes]).toEqual([['tea', 'milk'], ['STORE_FAILED']]);
  });
});

test('an entry that one tab discards while another is updating it does not come back', async () => {
  site.serve = (peer, end) => peer.perform('save', () => (end.disconnect(1011), never()));
  const discarder = site.offlineTab();
  write(discarder, 'tea');
  await pass(10);
  const sender = site.tab({ store: committing(1000, async () => undefined) });
  await pass(100);
  sender.outbox.dispose();
  void discarder.outbox.discard('tea');
  await pass(2000);
  expect(await site.storedIds()).toEqual([]);
});

test.each([
  ['is slow', (key: string) => after(50, key).then(site.store.delete)],
  ['fails', () => Promise.reject(new Error('Busy'))],
])('an entry whose write reported a failure is not sent after a remount, if its delete %s', async (_name, remove) => {
  const tab = site.tab({ store: { ...committing(10, () => Promise.reject(new Error('Timed out'))), delete: remove } });
  void tab.client.connect();
  write(tab, 'tea').stored.catch(() => tab.mount({ store: site.store }));
  await pass(2000);
  expect([saved, tab.items, await site.storedIds()]).toEqual([[], [], []]);
});

describe('an id that is in the outbox already is not stored again', () => {
  test('straight after a remount', async () => {
    const tab = site.offlineTab({ store: committing(10, async () => undefined) });
    write(tab, 'tea');
    tab.mount();
    write(tab, 'tea');
    const put = jest.spyOn(site.store, 'put');
    await pass(100);
    expect([put.mock.calls.length, await site.storedIds()]).toEqual([1, ['tea']]);
  });

  test('straight after a reload', async () => {
    const before = site.offlineTab();
    write(before, 'tea');
    await pass(10);
    before.outbox.dispose();
    write(site.offlineTab(), 'tea');
    await pass(100);
    expect(await site.storedIds()).toEqual(['tea']);
  });

  test('unless the tab that wrote it has yet to roll it back', async () => {
    const store = committing(10, () => Promise.reject(new Error('Timed out')));
    const remove = (key: string) => after(3000, key).then(site.store.delete);
    write(site.offlineTab({ store: { ...store, delete: remove } }), 'tea');
    await pass(100);
    const tab = site.offlineTab();
    await pass(100);
    write(tab, 'tea');
    await pass(4000);
    expect(await site.storedIds()).toEqual(['tea']);
  });

  test('unless its write began before this tab opened, and may still fail', async () => {
    const failLater = () => after(3000, 0).then(() => Promise.reject(new Error('Timed out')));
    write(site.offlineTab({ store: committing(10, failLater) }), 'tea');
    await pass(100);
    const tab = site.offlineTab();
    await pass(100);
    const answer = track(write(tab, 'tea').answer);
    await pass(4000);
    void tab.client.reconnect();
    await pass(100);
    expect([answer.value, saved]).toEqual([1, ['tea']]);
  });
});
