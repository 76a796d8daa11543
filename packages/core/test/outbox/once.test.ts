import { createOutbox, deduplicate, RpcError } from 'rx-socket-connector';
import { memoryStore } from 'rx-socket-connector/mock';
import { after, pass } from '../../../../test/support/fakeTime.js';
import { never } from '../../../../test/support/pair.js';
import { range, track } from '../../../../test/support/waiting.js';
import { type OutboxTab, type Site, withSite } from './fixture.js';

let site: Site;
let effects: unknown[];
let messageIds: unknown[];
let refusals: number;
let refusalCode: number;
/** Runs around the deduplicated handler, once for each arrival in turn. */
let arrivals: ((run: () => unknown, end: any) => unknown)[];

withSite((fresh) => {
  [site, effects, messageIds, refusals, arrivals] = [fresh, [], [], 0, []];
  refusalCode = 409;
  const save = deduplicate(([item]: any) => {
    if (refusals-- > 0) throw new RpcError(refusalCode, 'Sold out');
    return effects.push(item);
  });
  site.serve = (peer, end) =>
    peer.perform('save', (params: any, context) => {
      messageIds.push(context.messageId);
      const run = () => save(params, context);
      return (arrivals.shift() ?? run)(run, end);
    });
});

const slowPut = (ms: number) => ({
  ...site.store,
  put: (key: string, text: string) => after(ms, 0).then(() => site.store.put(key, text)),
});

describe('one id that two tabs enqueue together', () => {
  test('is one item and one record, and takes effect once after a refusal and a retry', async () => {
    refusals = 1;
    const tabs = [site.tab(), site.tab()];
    const answers = tabs.map(({ outbox }) => track(outbox.enqueue('save', ['tea'], { id: 'same' }).answer));
    await pass(100);
    expect(answers.map(({ error }) => error.code)).toEqual([409, 409]);
    expect([tabs.map(({ items }) => items.length), await site.storedIds()]).toEqual([[1, 1], ['same']]);
    for (const { outbox } of tabs) void outbox.retry('same');
    await pass(2000);
    expect([effects, tabs[0].items, tabs[1].items, await site.storedIds()]).toEqual([['tea'], [], [], []]);
  });

  test('is sent once, and answered in both', async () => {
    const tabs = [site.tab(), site.tab()];
    const answers = tabs.map(({ outbox }) => track(outbox.enqueue('save', ['tea'], { id: 'same' }).answer));
    await pass(2000);
    expect([messageIds, answers.map(({ value }) => value)]).toEqual([['same'], [1, 1]]);
  });

  test('survives if the first write is committed, is read by the other tab, and then reports a failure', async () => {
    const put = (key: string, text: string) =>
      site.store.put(key, text).then(() => after(3000, 0).then(() => Promise.reject(new Error('Timed out'))));
    const [first, second] = [site.offlineTab({ store: { ...site.store, put } }), site.offlineTab()];
    const failing = track(first.outbox.enqueue('save', ['tea'], { id: 'same' }).stored);
    await pass(2000);
    const answer = track(second.outbox.enqueue('save', ['tea'], { id: 'same' }).answer);
    await pass(2000);
    void second.client.reconnect();
    await pass(100);
    expect([failing.error.code, answer.value, await site.storedIds()]).toEqual(['STORE_FAILED', 1, []]);
  });
});

describe('after a send that took effect but was not answered', () => {
  test.each([-32601, -32602, -32600, -32603, -32002])('error %d does not change the message id', async (code) => {
    arrivals = [(run) => (run(), never()), () => Promise.reject(new RpcError(code, 'Not from the handler'))];
    const tab = site.tab();
    const { id } = tab.outbox.enqueue('save', ['tea']);
    await pass(100);
    tab.mount();
    await pass(100);
    expect(tab.items).toMatchObject([{ state: 'failed', error: { code } }]);
    void tab.outbox.retry(id);
    await pass(100);
    expect([effects, messageIds, tab.items]).toEqual([['tea'], [id, id, id], []]);
  });

  test('a close with 3000 costs no try', async () => {
    arrivals = [(run, end) => (run(), end.disconnect(3000), never())];
    const answer = track(site.tab({ maxTries: 1 }).outbox.enqueue('save', ['tea']).answer);
    await pass(1000);
    expect([answer.value, effects]).toEqual([1, ['tea']]);
  });
});

test('each refusal by the handler gives a new message id, and two outboxes that both hear it choose the same', async () => {
  refusals = 2;
  const store = { ...site.store, name: undefined };
  const first = site.offlineTab({ store });
  first.outbox.enqueue('save', ['tea'], { id: 'tea' });
  await pass(10);
  const [[key]] = await store.list();
  const second = site.offlineTab({ store });
  arrivals = range(2).map(() => (run) => after(50, 0).then(run));
  for (const { client } of [first, second]) void client.reconnect();
  await pass(100);
  for (const { outbox } of [first, first, second, second]) {
    void outbox.retry('tea');
    await pass(100);
  }
  expect([effects, [...new Set(messageIds)]]).toEqual([['tea'], ['tea', `tea:retry:${key}:1`, `tea:retry:${key}:2`]]);
});

describe('an outbox that is made straight after dispose() sees every earlier write, in order', () => {
  test('on a store of the same name', async () => {
    const tab = site.tab({ store: slowPut(50) });
    for (const n of range(3)) tab.outbox.enqueue('save', [n]);
    tab.mount();
    tab.mount();
    tab.outbox.enqueue('save', [3]);
    await pass(1000);
    expect(effects).toEqual(range(4));
  });

  test('on the same store without a name', async () => {
    const memory = memoryStore();
    const store = { ...memory, put: (key: string, text: string) => after(50, 0).then(() => memory.put(key, text)) };
    const { client } = site.tab();
    const old = createOutbox<any>(client, { store });
    const receipts = range(3).map((n) => old.enqueue('save', [n]));
    void old.discard(receipts[1].id);
    old.dispose();
    const outbox = createOutbox<any>(client, { store });
    outbox.enqueue('save', [3]);
    await pass(1000);
    outbox.dispose();
    expect(effects).toEqual([0, 2, 3]);
  });
});

describe("with onFailure: 'halt'", () => {
  test.each([
    ['retry', ['create', 'rename']],
    ['discard', ['rename']],
  ] as const)('a failed entry holds back the rest in every tab, until %s()', async (action, expected) => {
    refusals = 1;
    const [tab, other] = [site.tab({ onFailure: 'halt' }), site.tab({ onFailure: 'halt' })];
    const { id } = tab.outbox.enqueue('save', ['create']);
    tab.outbox.enqueue('save', ['rename']);
    await pass(1000);
    tab.mount();
    await pass(100_000);
    expect([effects, tab.items.map(({ state }) => state)]).toEqual([[], ['failed', 'pending']]);
    expect([tab.client.activeVirtualConnections, tab.errors, other.errors]).toEqual([0, [], []]);
    void other.outbox[action](id);
    await pass(1000);
    expect(effects).toEqual(expected);
  });

  test('an entry that runs out of tries holds back the rest', async () => {
    arrivals = [(_run, end) => (end.disconnect(1011), never())];
    const tab = site.tab({ onFailure: 'halt', maxTries: 1 });
    for (const item of ['create', 'rename']) tab.outbox.enqueue('save', [item]);
    await pass(1000);
    expect([effects, tab.items.map(({ state }) => state)]).toEqual([[], ['failed', 'pending']]);
  });
});

describe('a retry', () => {
  async function retry(tab: OutboxTab, id: string) {
    void tab.outbox.retry(id);
    await pass(100);
  }

  const notFound = () => Promise.reject(new RpcError(-32601, 'Method not found'));

  test.each([-32010, -32050, -32602, -32601])('runs a handler again that has refused with %d', async (code) => {
    [refusals, refusalCode] = [2, code];
    const tab = site.tab();
    const { id } = tab.outbox.enqueue('save', ['tea']);
    await pass(100);
    for (let round = 0; round < 2; round++) await retry(tab, id);
    expect([effects, tab.items]).toEqual([['tea'], []]);
  });

  test('runs a handler again that has refused with a reserved code of its own, after a lost answer', async () => {
    [refusals, refusalCode] = [1, -32010];
    arrivals = [(_run, end) => (end.disconnect(1011), never())];
    const tab = site.tab();
    const { id } = tab.outbox.enqueue('save', ['tea']);
    await pass(1000);
    await retry(tab, id);
    expect(effects).toEqual(['tea']);
  });

  test.each<[string, (typeof arrivals)[number]]>([
    ['timed out', (run) => (run(), never())],
    ['lost its socket', (run, end) => (run(), end.disconnect(1011), never())],
    ['was cut off by a restart', (run, end) => (run(), end.disconnect(1012), never())],
  ])('keeps the message id after "method not found", if an earlier send %s', async (_name, first) => {
    arrivals = [first, notFound];
    const tab = site.tab({ timeoutMs: 1000 });
    const { id } = tab.outbox.enqueue('save', ['tea']);
    await pass(2000);
    await retry(tab, id);
    expect([effects, messageIds, tab.items]).toEqual([['tea'], [id, id, id], []]);
  });

  test('keeps the message id after "method not found", if another tab has sent the entry', async () => {
    arrivals = [(run) => (run(), never()), notFound];
    const [writer, sender] = [site.offlineTab(), site.tab()];
    const { id } = writer.outbox.enqueue('save', ['tea']);
    await pass(100);
    sender.outbox.dispose();
    void writer.client.reconnect();
    await pass(100);
    await retry(writer, id);
    expect([effects, messageIds]).toEqual([['tea'], [id, id, id]]);
  });

  test('keeps the message id if the server disposed its peer while the handler was running', async () => {
    const { serve } = site;
    site.serve = (peer, end, tab) => {
      serve(peer, end, tab);
      if (!messageIds.length) arrivals = [(run) => (run(), after(10, 0).then(() => (peer.dispose(), never())))];
    };
    const tab = site.tab();
    const { id } = tab.outbox.enqueue('save', ['tea']);
    await pass(100);
    expect(tab.items).toMatchObject([{ state: 'failed', error: { code: -32000 } }]);
    void tab.client.reconnect();
    await retry(tab, id);
    expect([effects, messageIds]).toEqual([['tea'], [id, id]]);
  });

  test('does not repeat the message ids of a discarded entry that had the same id', async () => {
    refusals = 2;
    const tab = site.tab();
    for (let round = 0; round < 2; round++) {
      void tab.outbox.discard('cart');
      tab.outbox.enqueue('save', ['tea'], { id: 'cart' });
      await pass(100);
      await retry(tab, 'cart');
    }
    expect(effects).toEqual(['tea']);
  });
});
