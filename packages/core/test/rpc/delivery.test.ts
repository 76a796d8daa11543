import fc from 'fast-check';
import { deduplicate, RpcError, withCursor } from 'rx-socket-connector';
import { MockWebSocketConnector } from 'rx-socket-connector/mock';
import { concat, from, Subject } from 'rxjs';
import { pass } from '../../../../test/support/fakeTime.js';
import { createPeer, never, untilAborted, withMocks } from '../../../../test/support/pair.js';
import { failureOf, range, track } from '../../../../test/support/waiting.js';

const { own, pair, scripted } = withMocks();

describe('enqueue', () => {
  test('resends in order, under stable ids and with the params as they were, until answered', async () => {
    const { mock, takeSent, receive } = scripted({ reconnectAfterMs: () => 100 });
    const peer = createPeer(mock);
    const params = { n: 0 };
    const calls = [undefined, 'mine', undefined].map((id) => (params.n++, track(peer.enqueue('add', params, { id }))));
    await pass(3_600_000);
    const sent = takeSent();
    expect(sent.map(({ params }) => params.n)).toEqual([1, 2, 3]);
    expect(sent.map(({ id }) => id.split(':')[2])).toEqual([
      expect.stringMatching(/^[0-9a-f]{32}$/),
      'mine',
      expect.any(String),
    ]);

    receive({ jsonrpc: '2.0', id: sent[1].id, result: 'ok' });
    mock.simulateConnectionFailure();
    await pass(100);
    expect(takeSent()).toEqual([sent[0], sent[2]]);
    expect([peer.enqueued, calls.map(({ state }) => state)]).toEqual([2, ['pending', 'resolved', 'pending']]);
  });

  test("takes a handler's error as an answer", async () => {
    const handler = jest.fn(() => Promise.reject(new RpcError(9, 'no')));
    const { client, peer } = pair((server) => server.perform('add', handler));
    expect(await failureOf(peer.enqueue('add'))).toMatchObject({ code: 9 });
    expect(await failureOf(peer.enqueue('add', [1n]))).toMatchObject({ code: 'ENCODE_FAILED' });
    await client.reconnect();
    await pass();
    expect([handler.mock.calls.length, peer.enqueued]).toEqual([1, 0]);
  });

  test('rejects with BUFFER_FULL when the queue is full, and loses nothing accepted', async () => {
    const options = { client: { maxInFlight: 3 }, connector: { sendBufferBytes: 0 } };
    const { peer } = pair((server) => server.perform('echo', ([n]: any) => n), options);
    const accepted = range(3).map((n) => peer.enqueue('echo', [n]));
    expect(await failureOf(peer.enqueue('echo', [3]))).toMatchObject({
      code: 'BUFFER_FULL',
      message: expect.stringContaining('maxInFlight is 3'),
    });
    expect(await Promise.all(accepted)).toEqual([0, 1, 2]);
  });

  test.each([0, 1000])(
    'keeps its order behind a stalled socket with a send buffer of %i, and across a drop',
    async (sendBufferBytes) => {
      let room = 1;
      const mock = own(
        new (class extends MockWebSocketConnector {
          protected override openSocket(target: any, events: any) {
            return Object.defineProperty(super.openSocket(target, events), 'writable', {
              get: () => this.sent.length < room,
            });
          }
        })(undefined, { echo: false, sendBufferBytes, reconnectAfterMs: () => 50 }),
      );
      const peer = createPeer(mock);
      const calls = range(20).map((n) => track(peer.enqueue('add', [n])));
      await pass(1000);
      mock.simulateConnectionFailure();
      room = Infinity;
      await pass(1000);
      expect(mock.sent.map((frame) => JSON.parse(frame as string).params[0])).toEqual([0, ...range(20)]);
      expect(calls.every(({ state }) => state === 'pending')).toBe(true);
    },
  );

  test('is withdrawn by an abort, and cancelled if it was sent', async () => {
    const signals: AbortSignal[] = [];
    const handler = deduplicate((_params, { signal }) => (signals.push(signal), untilAborted(signal)));
    const { peer } = pair((server) => server.perform('wait', handler));
    const [early, late] = [new AbortController(), new AbortController()];
    const calls = [early, late].map(({ signal }) => track(peer.enqueue('wait', [], { signal })));
    early.abort('early');
    await pass();
    late.abort('late');
    await pass();
    expect([calls.map(({ error }) => error), signals.map(({ aborted }) => aborted), peer.enqueued]).toEqual([
      ['early', 'late'],
      [true],
      0,
    ]);
  });

  test.each(['connector', 'connection'])(
    'over a %s it waits out disconnect(), and rejects when the policy gives up',
    async (kind) => {
      const { client } = pair((server) => server.perform(never), { connector: { reconnectAfterMs: () => undefined } });
      const peer = createPeer(kind === 'connector' ? client : await client.connect());
      const call = track(peer.enqueue('wait'));
      await pass();
      await client.disconnect();
      expect(await failureOf(peer.enqueue('new'))).toMatchObject({ code: 'CONNECTION_LOST' });
      await client.reconnect();
      expect(call.state).toBe('pending');
      client.simulateConnectionFailure();
      await pass(1000);
      expect([call.error.code, peer.enqueued, client.state]).toEqual(['CONNECTION_LOST', 0, 'disconnected']);
    },
  );
});

describe('deduplicate', () => {
  const context = (messageId?: string, identity?: unknown, method = 'add') => ({ messageId, identity, method }) as any;

  test('runs an id once per method and identity, and a plain call every time', async () => {
    let runs = 0;
    const handler = deduplicate(() => ++runs);
    const contexts = [
      context('a'),
      context('a'),
      context('a', { id: 1 }),
      context('a', { id: 1 }),
      context('a', undefined, 'other'),
      context(),
      context(),
    ];
    expect(await Promise.all(contexts.map((each) => handler([], each)))).toEqual([1, 1, 2, 2, 3, 4, 5]);
  });

  test('compares identities by key, and repeats an error too', async () => {
    const run = jest.fn(() => JSON.parse('{'));
    const handler = deduplicate(run, { key: (identity: any) => identity.user });
    for (const session of [1, 2])
      await expect(handler([], context('a', { user: 'ann', session }))).rejects.toThrow('JSON');
    expect(run).toHaveBeenCalledTimes(1);
  });

  test('forgets the oldest answer past remember, but never a run under way', async () => {
    const runs: unknown[] = [];
    const handler = deduplicate(
      (_params, { messageId }) => (runs.push(messageId), messageId === 'slow' ? never() : 0),
      { remember: 2 },
    );
    for (const id of ['slow', 'a', 'b', 'c', 'b', 'slow', 'a']) await Promise.race([handler([], context(id)), pass()]);
    expect(runs).toEqual(['slow', 'a', 'b', 'c', 'a']);
  });

  test('gives a repeat the first answer while that is under way, which a drop does not abort', async () => {
    const run = jest.fn(
      (_params, { signal }) => new Promise((resolve) => setTimeout(() => resolve(signal.aborted), 500)),
    );
    const handler = deduplicate(run);
    const { client, peer } = pair((server) => server.perform('slow', handler));
    const call = track(peer.enqueue('slow'));
    await pass();
    client.simulateConnectionFailure();
    await pass(500);
    expect([call.value, run.mock.calls.length]).toEqual([false, 1]);
  });
});

/** Enqueues to a log and follows it, cutting the link at the chosen points of the exchange. Returns how many there were. */
async function exchange(count: number, cuts: number[], handlingMs: number, loop: boolean) {
  let points = 0;
  const point = () => cuts.includes(points++) && client.simulateConnectionFailure();
  const log: number[] = [];
  const appended = new Subject();
  const append = deduplicate(async ([n]: [number]) => {
    point();
    appended.next(withCursor(log.push(n), n));
    if (handlingMs) await new Promise((resolve) => setTimeout(resolve, handlingMs));
    point();
    return n;
  });
  const { client, peer } = pair(
    (server, end) => {
      end.message$.subscribe(point);
      server.perform('append', append);
      server.performStream('follow', (_params: unknown, { after = 0 }: any) =>
        concat(from(log.map((n, index) => withCursor(index + 1, n)).slice(after)), appended),
      );
    },
    { client: { streamWindow: 2 }, server: { prepare: (message) => (point(), message) } },
  );
  client.sent$.subscribe(point);
  client.state$.subscribe(point);
  const frames = client.message$.subscribe(point);

  const seen: unknown[] = [];
  const stream = peer.stream('follow', [], { resume: true });
  if (!loop) stream.subscribe({ next: (n) => seen.push(n), error: () => undefined });
  else {
    track(
      (async () => {
        for await (const n of stream) await new Promise((resolve) => setTimeout(resolve, 70, seen.push(n)));
      })(),
    );
  }
  const answers = track(Promise.all(range(count).map((n) => peer.enqueue('append', [n]))));
  await pass(10_000);
  expect({ log, seen, answers: answers.value }).toEqual({
    log: range(count),
    seen: range(count),
    answers: range(count),
  });
  frames.unsubscribe();
  await client.disposeAsync();
  return points;
}

describe('nothing is lost or doubled', () => {
  test('wherever in the exchange the link is cut', async () => {
    const points = await exchange(3, [], 0, false);
    expect(points).toBeGreaterThan(30);
    for (const cut of range(points)) for (const handlingMs of [0, 150]) await exchange(3, [cut], handlingMs, false);
  });

  test('however many times it is cut', async () => {
    const cuts = fc.array(fc.nat(150), { maxLength: 20 });
    const property = fc.asyncProperty(
      fc.integer({ min: 1, max: 8 }),
      cuts,
      fc.constantFrom(0, 30, 150),
      fc.boolean(),
      async (...run) => void (await exchange(...run)),
    );
    await fc.assert(property, { seed: 3, numRuns: 400 });
  });
});
