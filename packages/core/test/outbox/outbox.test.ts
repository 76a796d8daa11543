import { readFileSync } from 'node:fs';
import {
  createChannel,
  createOutbox,
  deduplicate,
  jsonCodec,
  type OutboxOptions,
  type OutboxStore,
  RpcError,
  SocketError,
} from 'rx-socket-connector';
import { memoryStore } from 'rx-socket-connector/mock';
import { after, pass } from '../../../../test/support/fakeTime.js';
import { never, withMocks } from '../../../../test/support/pair.js';
import { failureOf, range, record, track } from '../../../../test/support/waiting.js';

const outboxes: { dispose(): void }[] = [];
afterEach(() => outboxes.splice(0).forEach((outbox) => outbox.dispose()));
const { pair } = withMocks();

function open(source: any, options: OutboxOptions<any>) {
  const outbox = createOutbox<any>(source, options);
  const [lists, errors] = [record(outbox.items$), record<any>(outbox.error$)];
  outboxes.push(outbox);
  return { outbox, items: () => lists.values.at(-1)! as any[], lists, errors: errors.values };
}

/** A shop whose `order` takes 10 ms, and does what `handle` says. */
function shop(
  handle: (params: any, context: any, end: any) => unknown = () => undefined,
  options: Partial<OutboxOptions<any>> = {},
) {
  const orders: unknown[] = [];
  const state = { user: 'ann', end: undefined as any };
  const order = deduplicate(async (params: any, context) => {
    await handle(params, context, state.end);
    return after(10, orders.push(params));
  });
  const { client, servers } = pair((peer, end) => {
    const { user } = state;
    state.end = end;
    peer.perform('order', order);
    peer.perform('whoami', () => user);
  });
  const store = options.store ?? memoryStore();
  const again = (more = {}) => open(client, { store, ...options, ...more });
  const sent = () => client.sent.map((frame) => JSON.parse(frame as string));
  return { client, servers, orders, state, store, sent, again, ...again() };
}

const owned = (owner: string) => ({ owner, identify: (peer: any) => peer.call('whoami') });

describe('an entry', () => {
  test('is sent as an enqueued call only once it is stored, and is deleted once it has succeeded', async () => {
    const memory = memoryStore();
    const { outbox, items, sent, client } = shop(undefined, {
      store: { ...memory, put: (key, text) => after(100, 0).then(() => memory.put(key, text)) },
    });
    const { id, stored, answer } = outbox.enqueue('order', ['tea']);
    const storing = track(stored);
    await pass(99);
    expect([storing.state, sent(), items()]).toEqual(['pending', [], []]);
    await pass(1);
    expect(items()).toEqual([{ id, method: 'order', params: ['tea'], state: 'pending', tries: 0 }]);
    await pass(10);
    expect(sent()).toMatchObject([{ id: expect.stringMatching(`^rpc.enqueue:\\d+:${id}$`) }]);
    expect([await answer, items(), await memory.list(), client.activeVirtualConnections]).toEqual([1, [], [], 0]);
  });

  test('goes out alone and in order after a reload, even if the clock was set back', async () => {
    const { outbox, client, again, orders, sent } = shop();
    await client.disconnect();
    const first = outbox.enqueue('order', [0]);
    await outbox.enqueue('order', [1]).stored;
    outbox.dispose();
    jest.setSystemTime(Date.now() - 1e6);
    again().outbox.enqueue('order', [2]);
    await client.reconnect();
    await pass(5);
    expect(sent()).toHaveLength(1);
    await pass(50);
    expect([orders, (await failureOf(first.answer)).code]).toEqual([[[0], [1], [2]], 'DISPOSED']);
  });

  test('is stored as it was at the call', async () => {
    const { outbox, orders } = shop();
    const params = { at: new Date(0), gone: undefined, list: [1] };
    outbox.enqueue('order', params);
    params.list.push(2);
    await pass(20);
    expect(orders).toEqual([{ at: '1970-01-01T00:00:00.000Z', list: [1] }]);
  });

  test('with the id of one that is there is that one', async () => {
    const { outbox, sent } = shop();
    const receipts = [1, 2].map((n) => outbox.enqueue('order', [n], { id: 'same' }));
    await pass(50);
    expect([await Promise.all(receipts.map(({ answer }) => answer)), sent().length]).toEqual([[1, 1], 1]);
  });

  test('that is refused fails, the queue goes on, and a retry is not given the remembered refusal', async () => {
    let soldOut = true;
    const { outbox, items, orders, again } = shop(
      ([item]) => item === 'tea' && soldOut && Promise.reject(new RpcError(409, 'Sold out', { left: 0 })),
    );
    const { id, answer } = outbox.enqueue('order', ['tea']);
    outbox.enqueue('order', ['milk']);
    await pass(50);
    expect([await failureOf(answer), items(), orders]).toMatchObject([
      { code: 409 },
      [{ state: 'failed' }],
      [['milk']],
    ]);
    outbox.dispose();
    const reloaded = again();
    await pass(50);
    expect(reloaded.items()[0].error).toEqual(new RpcError(409, 'Sold out', { left: 0 }));
    soldOut = false;
    await reloaded.outbox.retry(id);
    await pass(50);
    expect([reloaded.items(), orders]).toEqual([[], [['milk'], ['tea']]]);
  });

  test('that is discarded is not sent', async () => {
    const { outbox, orders, store } = shop();
    const receipts = range(3).map((n) => outbox.enqueue('order', [n]));
    await Promise.all([outbox.discard(receipts[1].id), outbox.discard('unknown'), outbox.retry('unknown')]);
    await pass(50);
    expect([orders, await store.list(), (await failureOf(receipts[1].answer)).code]).toEqual([
      [[0], [2]],
      [],
      'DISPOSED',
    ]);
  });

  test.each([
    ['"try again"', () => Promise.reject(new RpcError(1, 'Busy', undefined, { retryAfterMs: 50 }))],
    ['a refusal for want of a login', () => Promise.reject(new RpcError(-32001, 'Not logged in'))],
    ['a restart', (end: any) => (end.disconnect(1012), never())],
    ['a disconnect', (_end: any, client: any) => (client.disconnect().then(() => client.reconnect()), never())],
    ['a reset', (_end: any, client: any) => (client.reset(), client.reconnect(), never())],
  ])('stays pending, at no cost in tries, after %s', async (_name, trouble) => {
    let asked = 0;
    const { client } = pair((peer, end) => peer.perform('order', () => (++asked < 4 ? trouble(end, client) : 'done')));
    const { outbox, lists } = open(client, { store: memoryStore(), maxTries: 1 });
    const answer = track(outbox.enqueue('order').answer);
    await pass(10_000);
    expect([answer.value, lists.values.flat().filter(({ tries, state }) => tries || state !== 'pending')]).toEqual([
      'done',
      [],
    ]);
  });

  test('stays pending while the connector has given up, and a new one dials again', async () => {
    let down = true;
    const { client } = pair((peer) => peer.perform('order', () => 1), {
      connector: {
        reconnectAfterMs: () => undefined,
        handshake: async () => void (down && (await Promise.reject(new Error('Down')))),
      },
    });
    const { outbox, items } = open(client, { store: memoryStore(), maxTries: 1 });
    outbox.enqueue('order');
    await pass(1000);
    expect([items(), client.state]).toMatchObject([[{ state: 'pending', tries: 0 }], 'disconnected']);
    down = false;
    outbox.enqueue('order');
    await pass(10);
    expect(items()).toEqual([]);
  });

  test('that always kills the socket fails after maxTries, and the rest go on', async () => {
    const ids: string[] = [];
    const { client } = pair((peer, end) =>
      peer.perform(
        'order',
        ([kills]: any, { messageId }) => (ids.push(messageId!), kills ? end.disconnect(1011) : 'done'),
      ),
    );
    const { outbox, items } = open(client, { store: memoryStore(), maxTries: 3 });
    outbox.enqueue('order', [true], { id: 'killer' });
    const rest = track(outbox.enqueue('order', [false], { id: 'rest' }).answer);
    await pass(1000);
    expect([rest.value, items()]).toMatchObject([
      'done',
      [{ state: 'failed', tries: 3, error: { message: expect.stringContaining('3 times') } }],
    ]);
    await outbox.retry('killer');
    await pass(10);
    expect(ids).toEqual(['killer', 'killer', 'killer', 'rest', 'killer']);
  });

  test('that is too big for the server fails at once', async () => {
    const { outbox, items } = shop((_params, _context, end) => end.disconnect(1009));
    outbox.enqueue('order', ['x']);
    await pass(50);
    expect(items()).toMatchObject([{ state: 'failed', error: { code: 'MESSAGE_TOO_BIG' } }]);
  });

  test('that hangs frees the queue when it is discarded, and its id can be used again at once', async () => {
    const { client } = pair((peer) => peer.perform('order', ([hangs]: any) => (hangs ? never() : 'done')));
    const { outbox } = open(client, { store: memoryStore() });
    outbox.enqueue('order', [true], { id: 'one' });
    await pass(10);
    void outbox.discard('one');
    const answer = track(outbox.enqueue('order', [false], { id: 'one' }).answer);
    await pass(10);
    expect(answer.value).toBe('done');
  });

  test('that the store would not delete is not discarded', async () => {
    const store = memoryStore();
    const { outbox, client, items } = shop(undefined, {
      store: { ...store, delete: jest.fn(store.delete).mockRejectedValueOnce(new Error('Busy')) },
    });
    await client.disconnect();
    const { id } = outbox.enqueue('order', [[1]]);
    expect([(await failureOf(outbox.discard(id))).code, items().length]).toEqual(['STORE_FAILED', 1]);
    expect(() => items()[0].params[0].push(2)).toThrow('not extensible');
    await outbox.discard(id);
    expect(await store.list()).toEqual([]);
  });

  test('waits while prepare has no token', async () => {
    let token: string | undefined = undefined;
    const prepare = (message: any) => {
      if (token) return { ...message, token };
      throw new SocketError('AUTH_FAILED', 'No token');
    };
    const { outbox, errors, orders } = shop(undefined, { prepare });
    outbox.enqueue('order', [1]);
    await pass(1000);
    token = 'fresh';
    await pass(1000);
    expect([errors, orders]).toMatchObject([[{ message: 'No token' }], [[1]]]);
  });

  test('is not cancelled by disposal', async () => {
    const { outbox, sent, orders, store } = shop();
    outbox.enqueue('order', [1]);
    await pass(5);
    outbox.dispose();
    await pass(50);
    expect([sent().length, orders, (await store.list()).length]).toEqual([1, [[1]], 1]);
    expect((await failureOf(outbox.enqueue('order').stored)).code).toBe('DISPOSED');
  });
});

describe('an owner', () => {
  test("has nothing sent under another's login, and sees nothing of the other's", async () => {
    const { outbox, client, state, orders, errors, again } = shop(undefined, owned('ann'));
    await outbox.enqueue('order', ['first']).stored;
    await pass(50);
    await client.reset();
    state.user = 'bob';
    outbox.enqueue('order', ["ann's"]);
    await pass();
    const bob = again(owned('bob'));
    bob.outbox.enqueue('order', ["bob's"]);
    await client.reconnect();
    await pass(5000);
    expect([orders, errors]).toMatchObject([[['first'], ["bob's"]], [{ code: 'AUTH_FAILED' }]]);
    expect(bob.lists.values.flat().map(({ params }) => params)).toEqual([["bob's"]]);
    state.user = 'ann';
    await client.reconnect();
    await pass(50);
    expect(orders.at(-1)).toEqual(["ann's"]);
  });

  test('is asked again after a refusal, as the next login on that socket may be another user', async () => {
    const runs: string[] = [];
    let user = 'ann';
    const { client } = pair((peer) => {
      peer.perform('whoami', () => user);
      peer.perform('order', () => {
        const wait = runs.push(user) === 1 ? { retryAfterMs: 10 } : undefined;
        if (!wait) user = 'bob';
        throw new RpcError(wait ? 1 : -32001, 'Not now', undefined, wait);
      });
    });
    const { outbox, errors } = open(client, { store: memoryStore(), ...owned('ann') });
    outbox.enqueue('order');
    await pass(5000);
    expect([runs, errors]).toMatchObject([['ann', 'ann'], [{ code: 'AUTH_FAILED' }]]);
  });

  test('who was identified on an earlier socket is asked again', async () => {
    const answers = ['ann', 'bob'];
    const { outbox, client, sent } = shop(undefined, { owner: 'ann', identify: () => after(50, answers.shift()!) });
    outbox.enqueue('order');
    await pass(10);
    await client.reconnect();
    await pass(200);
    expect([sent(), answers]).toEqual([[], []]);
  });
});

describe('the store', () => {
  test("fails one entry with STORE_FAILED and its cause, and not that entry's neighbours", async () => {
    const memory = memoryStore();
    const cause = new Error('Disk full');
    const { outbox, orders, errors } = shop(undefined, {
      store: { ...memory, put: (key, text) => (text.includes('big') ? Promise.reject(cause) : memory.put(key, text)) },
    });
    const [, { stored, answer }] = ['a', 'big', 'c'].map((item) => outbox.enqueue('order', [item]));
    await pass(50);
    expect([await failureOf(stored), await failureOf(answer), ...errors]).toMatchObject(
      range(3).map(() => ({ code: 'STORE_FAILED', cause })),
    );
    expect(orders).toEqual([['a'], ['c']]);
  });

  test('that could not be read is read again', async () => {
    const { outbox, client, store, again, orders } = shop();
    await client.disconnect();
    await outbox.enqueue('order', [1]).stored;
    outbox.dispose();
    const list = jest.fn(store.list).mockRejectedValueOnce(new Error('Blocked'));
    const { errors, items } = again({ store: { ...store, list } });
    await pass();
    expect([errors, items()]).toMatchObject([[{ code: 'STORE_FAILED' }], []]);
    await pass(1000);
    expect(items()).toHaveLength(1);
    await client.reconnect();
    await pass(50);
    expect(orders).toEqual([[1]]);
  });

  test('that takes no more writes holds up nothing', async () => {
    const memory = memoryStore();
    const store: OutboxStore = { ...memory };
    const { outbox, orders, items } = shop(([item]) => item === 'bad' && Promise.reject(new RpcError(1, 'No')), {
      store,
    });
    outbox.enqueue('order', ['bad']);
    await outbox.enqueue('order', ['good']).stored;
    store.put = store.delete = () => Promise.reject(new Error('Read-only'));
    await pass(1000);
    expect([orders, items()]).toMatchObject([[['good']], [{ state: 'failed' }]]);
  });

  test('keeps an entry that is corrupt or newer, which is reported once and skipped', async () => {
    const store = memoryStore();
    const texts = ['{', 'null', '{"version":2}', '{"version":1,"id":7}'];
    for (const [n, text] of texts.entries()) await store.put(`000000000000000${n}-x`, text);
    const { outbox, errors, orders } = shop(undefined, { store });
    outbox.enqueue('order', [1]);
    await pass(50);
    expect([orders, (await store.list()).map(([, text]) => text)]).toEqual([[[1]], texts]);
    expect(errors.map(({ code }) => code)).toEqual(texts.map(() => 'DECODE_FAILED'));
    expect(errors[2].message).toContain('version must be 1, not 2');
  });

  test('holds 20,000 entries at most, and a long list is not shown for each change', async () => {
    const { outbox, client, lists, items } = shop();
    await client.disconnect();
    const receipts = range(20_001).map((n) => outbox.enqueue('order', [n]));
    await pass(1000);
    expect([(await failureOf(receipts[20_000].stored)).code, items().length]).toEqual(['BUFFER_FULL', 20_000]);
    expect(lists.values.length).toBeLessThan(300);
  });

  test('that two outboxes share with no locks has both send, and each entry takes effect once', async () => {
    const { outbox, client, again, orders } = shop();
    await client.disconnect();
    const answers = track(Promise.all(range(3).map((n) => outbox.enqueue('order', [n]).answer)));
    await pass();
    const { errors } = again();
    await client.reconnect();
    await pass(100);
    expect([orders, answers.value, errors]).toEqual([[[0], [1], [2]], [1, 2, 3], []]);
  });

  test('of version 1 opens whole', async () => {
    const store = memoryStore();
    const sample = JSON.parse(readFileSync(`${__dirname}/version1.json`, 'utf8'));
    for (const [key, text] of sample) await store.put(key, text);
    const { outbox, lists, errors, again, sent } = shop(undefined, { store, ...owned('ann') });
    await outbox.retry('refused');
    await pass(50);
    expect(lists.values[0]).toEqual([
      { id: 'first', method: 'order', params: { item: 'thé 🙂' }, state: 'pending', tries: 2 },
      {
        id: 'refused',
        method: 'order',
        params: [1],
        state: 'failed',
        tries: 0,
        error: new RpcError(409, 'Sold out', { left: 0 }),
      },
      {
        id: 'lost',
        method: 'ping',
        state: 'failed',
        tries: 5,
        error: new SocketError('CONNECTION_LOST', 'No answer', { cause: new Error('Cut') }),
      },
    ]);
    again({ owner: undefined, identify: undefined });
    await pass(50);
    expect([errors, sent().flatMap(({ id }) => /^rpc.enqueue:\d+:(.*)/.exec(id)?.[1] ?? [])]).toEqual([
      [],
      ['first', 'refused:77', 'unowned'],
    ]);
  });
});

const cycle: any = {};
cycle.self = cycle;
test.each([
  [{ photo: new Uint8Array(1) }, 'params.photo'],
  [{ photo: Buffer.alloc(1) }, 'params.photo'],
  [{ a: [1, { b: 1n }] }, 'params.a[1].b'],
  [[NaN], 'params[0]'],
  [[undefined], 'params[0]'],
  [{ tags: new Set() }, 'params.tags'],
  [{ done() {} }, 'params.done'],
  [cycle, 'params.self'],
  [
    {
      a: {
        toJSON() {
          return [this];
        },
      },
    },
    'params.a[0]',
  ],
  ['text', 'params'],
])('params that JSON would change are refused at once, by name (%#)', (params, name) => {
  expect(() => shop().outbox.enqueue('order', params)).toThrow(`${name} must be`);
});

test('a Date is refused over a codec that may send it as one', () => {
  const { outbox } = open(createChannel(shop().client, { codec: { ...jsonCodec } }), { store: memoryStore() });
  expect(() => outbox.enqueue('order', { at: new Date() })).toThrow(/params.at must be .* not Date/);
});

test('wrong options are named', () => {
  const { client, store } = shop();
  for (const [options, name] of [
    [undefined, 'store'],
    [{ store: memoryStore }, 'store'],
    [{ store, owner: 'ann' }, 'owner'],
    [{ store, identify: never }, 'owner'],
    [{ store, maxTries: 0 }, 'maxTries'],
  ]) {
    expect(() => createOutbox(client, options as any)).toThrow(`${name} must be`);
  }
});
