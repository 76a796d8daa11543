import { createOutbox, RpcError, SocketError } from 'rx-socket-connector';
import { after, pass } from '../../../../test/support/fakeTime.js';
import { never } from '../../../../test/support/pair.js';
import { range, track } from '../../../../test/support/waiting.js';
import { type OutboxTab, type Site, withSite } from './fixture.js';

let site: Site;
let arrivals: { tab: OutboxTab; messageId: unknown; at: number; signal: AbortSignal }[];
let handle: (tab: OutboxTab, end: any) => unknown;

withSite((fresh) => {
  [site, arrivals, handle] = [fresh, [], () => 'done'];
  site.serve = (peer, end, tab) =>
    peer.perform('save', (_params, { messageId, signal }) => {
      arrivals.push({ tab, messageId, signal, at: Date.now() });
      return handle(tab, end);
    });
});

describe('a send with no answer', () => {
  test('is reported after 30 s and sent again, with the same id, no cancel and no cost in tries', async () => {
    handle = never;
    const tab = site.tab({ maxTries: 1 });
    const { id } = tab.outbox.enqueue('save');
    await pass(29_900);
    expect(tab.errors).toEqual([]);
    await pass(32_000);
    expect(tab.codes).toEqual(['TIMEOUT', 'TIMEOUT']);
    expect(tab.errors[0].message).toContain(id);
    expect(tab.items).toMatchObject([{ state: 'pending', tries: 0 }]);
    expect(arrivals.map(({ messageId, signal }) => [messageId, signal.aborted])).toEqual(
      range(2).map(() => [id, false]),
    );
  });

  test.each([1200, 1700])('counts an answer that comes after %d ms, and the queue goes on at once', async (ms) => {
    handle = () => (arrivals.length === 1 ? after(ms, 'late') : never());
    const tab = site.tab({ timeoutMs: 1000 });
    const answer = track(tab.outbox.enqueue('save').answer);
    const next = tab.outbox.enqueue('save');
    await pass(ms + 50);
    expect([answer.value, arrivals.at(-1)!.messageId]).toEqual(['late', next.id]);
  });

  test('counts a late refusal', async () => {
    handle = () => after(1700, 0).then(() => Promise.reject(new RpcError(409, 'Sold out')));
    const tab = site.tab({ timeoutMs: 1000 });
    tab.outbox.enqueue('save');
    await pass(1800);
    expect(tab.items).toMatchObject([{ state: 'failed', error: { code: 409 } }]);
  });

  test.each([0, 1])('is sent twice on one socket, is still reported, and takes the answer to copy %d', async (copy) => {
    const answers: ((value: string) => void)[] = [];
    handle = () => new Promise((resolve) => answers.push(resolve));
    const tab = site.tab({ timeoutMs: 1000 });
    const answer = track(tab.outbox.enqueue('save').answer);
    await pass(60_000);
    expect([arrivals.length, tab.codes]).toEqual([2, range(59).map(() => 'TIMEOUT')]);
    answers[copy]('late');
    await pass(10);
    expect(answer.value).toBe('late');
  });

  test('holds back nothing once it has been discarded', async () => {
    handle = () => (arrivals.length > 2 ? 'done' : never());
    const { outbox } = site.tab({ timeoutMs: 10_000 });
    const { id } = outbox.enqueue('save');
    const next = track(outbox.enqueue('save').answer);
    await pass(95_000);
    void outbox.discard(id);
    await pass(10);
    expect(next.value).toBe('done');
  });

  test('is sent again after a late "try again", once its delay has passed', async () => {
    const busy = new RpcError(503, 'Busy', undefined, { retryAfterMs: 2000 });
    handle = jest
      .fn(() => 'done' as unknown)
      .mockImplementationOnce(() => after(10_000, 0).then(() => Promise.reject(busy)))
      .mockImplementationOnce(never);
    const answer = track(site.tab({ timeoutMs: 1000 }).outbox.enqueue('save').answer);
    await pass(11_900);
    expect(arrivals).toHaveLength(2);
    await pass(200);
    expect(answer.value).toBe('done');
  });

  test('is not copied again and again on a link where every send is slow', async () => {
    let freeAt = 0;
    handle = () => after((freeAt = Math.max(freeAt, Date.now()) + 2000) - Date.now(), 'done');
    const { outbox } = site.tab({ timeoutMs: 1000 });
    const answers = track(Promise.all(range(8).map(() => outbox.enqueue('save').answer)));
    await pass(21_000);
    expect([answers.state, arrivals.length]).toEqual(['resolved', 10]);
  });

  test.each([1200, 1700, 9000])('uses one try if its socket is then lost after %d ms', async (ms) => {
    const ends = new Set();
    handle = (_tab, end) => {
      if (!ends.has(end)) void after(ms, 0).then(() => end.disconnect(1011));
      ends.add(end);
      return never();
    };
    const tab = site.tab({ timeoutMs: 1000, maxTries: 3 });
    tab.outbox.enqueue('save');
    await pass(60_000);
    expect([ends.size, tab.items]).toMatchObject([3, [{ state: 'failed', tries: 3 }]]);
  });

  test('fails if the server then closes for its size', async () => {
    handle = (_tab, end) => after(1200, 0).then(() => (end.disconnect(1009), never()));
    const tab = site.tab({ timeoutMs: 1000 });
    tab.outbox.enqueue('save');
    await pass(1300);
    expect(tab.items).toMatchObject([{ state: 'failed', error: { code: 'MESSAGE_TOO_BIG' } }]);
  });

  test('lets another tab send, which then also gets the next turn', async () => {
    const silent = site.tab({ timeoutMs: 1000 });
    handle = (tab) => (tab === silent ? never() : 'done');
    void silent.client.connect();
    const first = track(silent.outbox.enqueue('save').answer);
    await pass(100);
    const healthy = site.tab({ timeoutMs: 1000 });
    await pass(1100);
    expect([first.value, silent.codes]).toEqual(['done', ['TIMEOUT']]);
    const second = track(silent.outbox.enqueue('save').answer);
    await pass(100);
    expect([second.value, arrivals.at(-1)!.tab === healthy]).toEqual(['done', true]);
  });

  test('in a tab that never steps aside is reported by a waiting tab, which sends that one entry', async () => {
    const stubborn = site.tab({ timeoutMs: Infinity });
    handle = (tab) => (tab === stubborn ? never() : 'done');
    const answers = track(Promise.all(range(3).map(() => stubborn.outbox.enqueue('save').answer)));
    await pass(100);
    const waiting = site.tab({ timeoutMs: 1000 });
    await pass(1900);
    expect(answers.state).toBe('pending');
    await pass(300);
    const sentByWaiting = () => arrivals.filter(({ tab }) => tab === waiting).length;
    expect([sentByWaiting(), waiting.codes]).toEqual([1, ['TIMEOUT']]);
    await pass(4200);
    expect([answers.state, sentByWaiting(), stubborn.codes]).toEqual(['resolved', 3, []]);
  });
});

describe('"try again"', () => {
  const busy = (retryAfterMs: number) => () => Promise.reject(new RpcError(503, 'Busy', undefined, { retryAfterMs }));

  test('backs off, is reported the third time in a row, and holds back the other tabs too', async () => {
    handle = busy(0);
    const [tab, other] = [site.tab(), site.offlineTab()];
    tab.outbox.enqueue('save');
    while (arrivals.length < 2) await pass(1);
    expect(tab.errors).toEqual([]);
    void other.client.reconnect();
    while (arrivals.length < 7) await pass(10);
    expect([tab.codes, arrivals.every((arrival) => arrival.tab === tab)]).toEqual([[503], true]);
    expect(arrivals[6].at - arrivals[5].at).toBeGreaterThan(4 * (arrivals[1].at - arrivals[0].at));
  });

  test('is reported at once if the delay is longer than timeoutMs', async () => {
    handle = busy(3_600_000);
    const tab = site.tab();
    tab.outbox.enqueue('save');
    await pass(100);
    expect(tab.codes).toEqual([503]);
  });
});

test.each([1012, 3000])('a server that closes with %d at every send is reported', async (closeCode) => {
  handle = (_tab, end) => (end.disconnect(closeCode), never());
  const tab = site.tab({ maxTries: 1 });
  tab.outbox.enqueue('save');
  await pass(2000);
  expect([tab.errors, tab.items]).toMatchObject([[{ closeCode }], [{ state: 'pending', tries: 0 }]]);
});

describe('a login failure', () => {
  test('that the server keeps repeating is reported again, with the remedy', async () => {
    handle = () => Promise.reject(new RpcError(-32001, 'Expired'));
    const tab = site.tab();
    const { id } = tab.outbox.enqueue('save');
    await pass(120_000);
    expect(tab.errors.map(({ message }) => message)).toEqual(['Expired', expect.stringMatching(`${id}.*discard`)]);
    expect([...new Set(arrivals.map(({ messageId }) => messageId))]).toEqual([id]);
  });

  test('is reported after a store failure', async () => {
    handle = () => Promise.reject(new RpcError(-32001, 'Expired'));
    const get = jest.fn(site.store.get).mockRejectedValueOnce(new Error('Busy'));
    const tab = site.tab({ store: { ...site.store, get } });
    tab.outbox.enqueue('save');
    await pass(2000);
    expect(tab.codes).toEqual(['STORE_FAILED', 'AUTH_FAILED']);
  });
});

function throwNoToken(): never {
  throw new SocketError('AUTH_FAILED', 'No token');
}

test.each([
  ['is not logged in', () => ({ prepare: throwNoToken })],
  ['cannot read the store', () => ({ store: { ...site.store, get: () => Promise.reject(new Error('Closed')) } })],
  ['has a store that hangs', () => ({ store: { ...site.store, get: never }, timeoutMs: 500 })],
])('a tab that %s reports that, and lets another tab send', async (_name, options) => {
  const broken = site.tab(options());
  const answer = track(broken.outbox.enqueue('save').answer);
  await pass(100);
  site.tab();
  await pass(1000);
  expect([answer.value, broken.codes[0]]).toEqual(['done', expect.stringMatching(/^(AUTH|STORE)_FAILED$/)]);
});

describe('after the retry policy has given up', () => {
  async function givenUp(error: Error) {
    const handshake = jest.fn().mockRejectedValueOnce(error).mockResolvedValue(undefined);
    const tab = site.tab({}, { reconnectAfterMs: () => undefined, handshake });
    tab.outbox.enqueue('save');
    await pass(1000);
    expect([handshake.mock.calls.length, tab.client.state]).toEqual([1, 'disconnected']);
    return tab;
  }

  test('the outbox reports it, and connects when the browser is back online', async () => {
    const tab = await givenUp(new Error('Down'));
    expect(tab.errors).toMatchObject([{ message: expect.stringContaining('Down') }]);
    tab.goOnline();
    await pass(100);
    expect([arrivals.length, tab.items]).toEqual([1, []]);
  });

  test('being online does not repeat a refused login', async () => {
    const tab = await givenUp(new SocketError('AUTH_FAILED', 'Refused'));
    tab.goOnline();
    await pass(100);
    expect([arrivals.length, tab.codes]).toEqual([0, ['AUTH_FAILED']]);
  });

  test.each(['disconnect', 'reset'] as const)('being online does not undo %s()', async (method) => {
    const tab = await givenUp(new Error('Down'));
    await tab.client[method]();
    tab.goOnline();
    await pass(100);
    expect([arrivals.length, tab.client.state]).toEqual([0, 'disconnected']);
  });
});

test.each([
  [{ timeoutMs: 0 }, 'timeoutMs must be at least 1'],
  [{ timeoutMs: NaN }, 'timeoutMs must be at least 1'],
  [{ timeoutMs: '5' }, 'timeoutMs must be a number'],
  [{ onFailure: 'stop' }, "onFailure must be 'continue' or 'halt'"],
  [{ prepare: 1, owner: 'ann', identify: never }, 'prepare must be a function'],
])('the options %p are refused', (options: any, message) => {
  expect(() => createOutbox(site.tab().client, { store: site.store, ...options })).toThrow(message);
});

describe('a waiting tab sends nothing while the sending tab', () => {
  async function expectOneSender(sender: OutboxTab, count: number) {
    const answers = track(Promise.all(range(count).map(() => sender.outbox.enqueue('save').answer)));
    await pass(300);
    const waiting = site.tab({ timeoutMs: 1000 });
    await pass(20_000);
    expect([answers.state, arrivals.some(({ tab }) => tab === waiting), waiting.errors]).toEqual([
      'resolved',
      false,
      [],
    ]);
  }

  const busy = (retryAfterMs: number) => Promise.reject(new RpcError(503, 'Busy', undefined, { retryAfterMs }));

  test('waits out a long "try again"', async () => {
    handle = () => (arrivals.length === 1 ? busy(8000) : after(30, 'done'));
    await expectOneSender(site.tab({ timeoutMs: 1000 }), 5);
  });

  test('gets one slow "try again" after another', async () => {
    handle = () => (arrivals.length < 6 ? after(900, 0).then(busy) : 'done');
    await expectOneSender(site.tab({ timeoutMs: 1000 }), 5);
  });

  test('stores a burst of its own', async () => {
    const put = (key: string, text: string) => after(100, 0).then(() => site.store.put(key, text));
    await expectOneSender(site.tab({ timeoutMs: 1000, store: { ...site.store, put } }), 50);
  });
});
