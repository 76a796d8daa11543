import { createChannel, jsonCodec, withCursor } from 'rx-socket-connector';
import { createMockPair } from 'rx-socket-connector/mock';
import { from, of, range as range$, Subject, take } from 'rxjs';
import { after, pass } from '../../../../test/support/fakeTime.js';
import { createPeer, withMocks } from '../../../../test/support/pair.js';
import { StalledMock } from '../../../../test/support/StalledMock.js';
import { range, record } from '../../../../test/support/waiting.js';

const { own, pair, scripted } = withMocks();
const asking = (method: string, terms: object = { pack: 65_536 }, id = 1) => ({
  jsonrpc: '2.0',
  id,
  method: 'rpc.stream',
  params: { method, credit: 1000, ...terms },
});
const next = (params: unknown) => ({ jsonrpc: '2.0', method: 'rpc.next', params });
const done = { jsonrpc: '2.0', id: 1, result: null };
const valuesIn = (sent: any[]) => sent.flatMap(({ params = [] }) => [params].flat().map(({ value }) => value));
const hooks = [
  ['prepare', {}, { prepare: (message: any) => message }],
  ['a codec', { codec: { ...jsonCodec } }, {}],
  ['a schema', { schema: (value: unknown): value is unknown => value !== undefined }, {}],
] as const;

describe('a reader', () => {
  async function termsOf(read: (mock: any) => unknown, options = {}) {
    const { mock, takeSent } = scripted(options);
    read(mock);
    await pass();
    const { credit, pack } = takeSent()[0].params;
    return { credit, pack };
  }

  test('grants 4,096 as a subscriber, 256 as a loop, and streamWindow where that is given', async () => {
    const terms = [
      await termsOf((mock) => record(createPeer(mock).stream('a'))),
      await termsOf((mock) => createPeer(mock).stream('a')[Symbol.asyncIterator]()),
      await termsOf((mock) => record(createPeer(mock, { streamWindow: 7 }).stream('a'))),
    ];
    expect(terms).toEqual([4096, 256, 7].map((credit) => ({ credit, pack: 65_536 })));
  });

  test('asks for no more than its maxMessageBytes', async () => {
    expect((await termsOf((mock) => record(createPeer(mock).stream('a')), { maxMessageBytes: 500 })).pack).toBe(500);
  });

  test.each(hooks)('asks for no packing beside %s', async (_name, channel, options) => {
    const terms = await termsOf((mock) => record(createPeer(createChannel(mock, channel), options).stream('a')));
    expect(terms.pack).toBeUndefined();
  });

  test('asks for none over a link whose limits it cannot know', async () => {
    const wrap = (mock: any) => ({ message$: mock.message$, state$: mock.state$, send: mock.send.bind(mock) });
    expect((await termsOf((mock) => record(createPeer(createChannel(wrap(mock))).stream('a')))).pack).toBeUndefined();
  });

  test('skips junk in a pack, and fails a writer that overruns the window', async () => {
    const { mock, takeSent, ask } = scripted();
    const reader = createPeer(mock, { streamWindow: 2 }).stream('a')[Symbol.asyncIterator]();
    await pass();
    const [{ id }] = takeSent();
    await ask(next([null, 7, [], { id: 'other', value: 0 }, ...[1, 2, 3].map((value) => ({ id, value }))]));
    expect([await reader.next(), await reader.next()].map(({ value }) => value)).toEqual([1, 2]);
    await expect(reader.next()).rejects.toMatchObject({ code: 'BUFFER_FULL' });
  });

  test('hears nothing of the rest of a pack once it has logged out', async () => {
    const { peer, client } = pair((server) => server.performStream('a', () => range$(0, 5)));
    const seen: unknown[] = [];
    const next = (value: unknown) => seen.push(value) === 2 && client.reset();
    peer.stream('a').subscribe({ next, error: (error) => seen.push(error.code) });
    await pass();
    expect(seen).toEqual([0, 1, 'RESET']);
  });

  test('resumes from the middle of a pack', async () => {
    const { peer, client } = pair((server) =>
      server.performStream('a', (_params, { after = 0 }: any) =>
        from(
          range(9)
            .map((n) => withCursor(n + 1, n))
            .slice(after),
        ),
      ),
    );
    const seen: unknown[] = [];
    peer.stream('a', undefined, { resume: true }).subscribe((value) => seen.push(value) === 3 && client.reconnect());
    await pass();
    expect(seen).toEqual(range(9));
  });
});

describe('a writer', () => {
  function serving(source: () => any, options = {}, channel = {}) {
    const script = scripted();
    const peer = createPeer<any, any>(createChannel(script.mock, channel), options);
    peer.performStream('a', source);
    return { ...script, peer };
  }

  test('sends what is ready together in one message, with its cursors', async () => {
    const { ask } = serving(() => of('a', withCursor(2, 'b'), withCursor(3), undefined));
    const items = [{ value: 'a' }, { cursor: 2, value: 'b' }, { cursor: 3 }, { value: null }];
    expect(await ask(asking('a'))).toEqual([next(items.map((item) => ({ id: 1, ...item }))), done]);
  });

  test('packs an async iterable up to each real wait, and does not delay a lone item', async () => {
    const { ask, takeSent } = serving(async function* () {
      yield* range(100);
      yield await after(10, 'lone');
      await after(10, 0);
    });
    expect(await ask(asking('a'))).toEqual([next(range(100).map((value) => ({ id: 1, value })))]);
    await pass(10);
    expect(takeSent()).toEqual([next({ id: 1, value: 'lone' })]);
    await pass(10);
  });

  test('does not gather for long from a source that computes between its items', async () => {
    const { ask } = serving(async function* () {
      for (const n of range(4)) yield (jest.setSystemTime(Date.now() + 50), n);
    });
    expect((await ask(asking('a'))).map(({ params }) => params?.length)).toEqual([2, 2, undefined]);
  });

  test.each([undefined, 0, -1, 1.5, '9000', null])('sends each item alone if pack is %p', async (pack) => {
    const { ask } = serving(() => of(1, 2));
    expect(await ask(asking('a', { pack }))).toEqual([next({ id: 1, value: 1 }), next({ id: 1, value: 2 }), done]);
  });

  test.each(hooks)('sends each item alone beside %s', async (_name, channel, options) => {
    const { ask } = serving(() => of(1, 2), options, channel);
    expect(await ask(asking('a'))).toEqual([next({ id: 1, value: 1 }), next({ id: 1, value: 2 }), done]);
  });

  test('keeps each pack within the size, in bytes, and sends a larger item alone', async () => {
    const items = [...range(50).map((n) => '€'.repeat(n)), 'x'.repeat(5000), 'last'];
    const sent = await serving(() => from(items)).ask(asking('a', { pack: 900 }));
    const packs = sent.filter(({ params }) => Array.isArray(params));
    expect(valuesIn(sent)).toEqual(items);
    expect(packs.length).toBeGreaterThan(5);
    expect(Math.max(...packs.map((pack) => Buffer.byteLength(JSON.stringify(pack))))).toBeLessThanOrEqual(900);
  });

  test('spends one credit on each item', async () => {
    const { ask } = serving(() => range$(0, 10));
    expect(valuesIn(await ask(asking('a', { pack: 9000, credit: 3 })))).toEqual([0, 1, 2]);
    expect(valuesIn(await ask({ jsonrpc: '2.0', method: 'rpc.credit', params: { id: 1, credit: 2 } }))).toEqual([3, 4]);
  });

  test('sends an item as it was when it was emitted', async () => {
    const sent = await serving(async function* () {
      for (const item = { n: 0 }; item.n < 3; item.n++) yield item;
    }).ask(asking('a'));
    expect(valuesIn(sent)).toEqual([{ n: 0 }, { n: 1 }, { n: 2 }]);
  });

  test('fails the stream at an item that JSON cannot hold, after those before it', async () => {
    const sent = await serving(() => of(1, 2, 3n, 4)).ask(asking('a'));
    expect([valuesIn(sent), sent.at(-1).error.message]).toEqual([[1, 2], expect.stringContaining('BigInt')]);
  });

  test('keeps the order of all that is sent on the socket, among streams too', async () => {
    const source = new Subject<number>();
    const { ask, peer, mock, takeSent } = serving(() => source);
    await ask([asking('a'), asking('a', { pack: 9000 }, 2)]);
    source.next(1);
    void peer.notify('between');
    source.next(2);
    void mock.send('"raw"');
    const both = (value: number) => next([1, 2].map((id) => ({ id, value })));
    expect(takeSent()).toEqual([both(1), { jsonrpc: '2.0', method: 'between' }, both(2), 'raw']);
  });

  test.each(['disconnect', 'disposeAsync'] as const)('sends what it has gathered before %s() closes', async (close) => {
    const { client, accepted$ } = createMockPair();
    const source = new Subject<number>();
    const ends = record(accepted$);
    accepted$.subscribe((end) => createPeer(own(end)).performStream('a', () => source));
    const seen = record(createPeer(own(client)).stream('a').pipe(take(2)));
    await pass();
    source.next(1);
    source.next(2);
    await ends.values[0][close]();
    await pass();
    expect(seen).toMatchObject({ values: [1, 2], completed: true });
  });

  test('behind a slow reader, leaves one pack and then one item a stream waiting, and loses none', async () => {
    const mock = own(new StalledMock(undefined, { echo: false }));
    let pulled = 0;
    createPeer<any, any>(mock).performStream('a', async function* () {
      for (const n of range(100)) yield (pulled++, n);
    });
    await pass();
    for (const id of range(10)) mock.simulateMessage(JSON.stringify(asking('a', { pack: 900 }, id)));
    await pass();
    expect(pulled).toBeLessThan(40);
    mock.flow();
    await pass();
    const items = mock.sent.flatMap((frame) => JSON.parse(frame as string).params ?? []);
    for (const id of range(10))
      expect(items.filter((item) => item.id === id).map(({ value }) => value)).toEqual(range(100));
  });

  test('goes on packing two streams under a send rate', async () => {
    const { mock } = scripted({ sendRate: { messages: 1, perMs: 20 } });
    createPeer<any, any>(mock).performStream('a', () => range$(0, 5000));
    await pass();
    for (const id of [1, 2]) mock.simulateMessage(JSON.stringify(asking('a', { credit: 5000, pack: 65_536 }, id)));
    await pass(1000);
    expect(mock.sent.flatMap((frame) => JSON.parse(frame as string).params ?? [])).toHaveLength(10_000);
  });

  test('sends an item as it was, also if the pack before it had to wait', async () => {
    const { mock } = scripted({ sendRate: { messages: 1, perMs: 20 } });
    createPeer<any, any>(mock).performStream('a', async function* () {
      for (const n of range(30)) {
        const item = { n };
        setTimeout(() => (item.n = -1));
        yield item;
      }
    });
    await pass();
    mock.simulateMessage(JSON.stringify(asking('a', { pack: 600 })));
    await pass(1000);
    const items = mock.sent.flatMap((frame) => JSON.parse(frame as string).params ?? []);
    expect(items.map(({ value }) => value.n)).toEqual(range(30));
  });

  test('a pack that the send buffer refuses fails its stream, with no later item and no completion', async () => {
    const mock = own(new StalledMock(undefined, { echo: false, sendBufferBytes: 4000 }));
    createPeer<any, any>(mock).performStream('a', () => of('x'.repeat(4000), ...range(50)));
    await pass();
    void mock.send(JSON.stringify('x'.repeat(3750)));
    mock.simulateMessage(JSON.stringify(asking('a')));
    await pass();
    mock.flow();
    await pass();
    const sent = mock.sent.slice(1).map((frame) => JSON.parse(frame as string));
    expect(sent).toMatchObject([{ id: 1, error: { code: -32003, retryAfterMs: 100 } }]);
  });
});
