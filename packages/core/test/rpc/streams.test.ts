import { RpcError, withCursor } from 'rx-socket-connector';
import { concat, of, range as range$, Subject, take, throwError } from 'rxjs';
import { pass } from '../../../../test/support/fakeTime.js';
import { createPeer, withMocks } from '../../../../test/support/pair.js';
import { failureOf, range, record } from '../../../../test/support/waiting.js';

const { pair, scripted } = withMocks();

function counting() {
  const source = {
    pulled: 0,
    closed: false,
    async *[Symbol.asyncIterator]() {
      try {
        for (;;) yield source.pulled++;
      } finally {
        source.closed = true;
      }
    },
  };
  return source;
}

describe('flow control', () => {
  test('an iterable is pulled only as fast as the consumer takes, and closed when it leaves', async () => {
    const source = counting();
    const { peer } = pair((server) => server.performStream('count', () => source), { client: { streamWindow: 10 } });
    const reader = peer.stream('count')[Symbol.asyncIterator]();
    await pass();
    expect(source.pulled).toBe(10);
    for (const value of range(5)) expect(await reader.next()).toEqual({ done: false, value });
    await pass();
    expect(source.pulled).toBe(15);
    await reader.return!();
    await pass();
    expect(source.closed).toBe(true);
  });

  test('a source that is both kinds is pulled, so a relayed stream keeps its backpressure', async () => {
    const source = counting();
    const origin = pair((server) => server.performStream('count', () => source), { client: { streamWindow: 4 } });
    const relay = pair((server) => server.performStream('count', () => origin.peer.stream('count')), {
      client: { streamWindow: 4 },
    });
    await relay.peer.stream('count')[Symbol.asyncIterator]().next();
    await pass();
    expect(source.pulled).toBe(8);
  });

  test('an Observable that outruns its buffer fails that stream alone, and is unsubscribed', async () => {
    const options = { client: { streamWindow: 4 }, server: { streamBuffer: 10 } };
    const { peer } = pair((server) => server.performStream('burst', ([n]: any) => range$(n ?? Infinity)), options);
    const [fits, overruns, endless] = [14, 15, null].map((n) => record(peer.stream('burst', [n])));
    await pass();
    expect(fits).toMatchObject({ values: range(14), completed: true });
    for (const { error } of [overruns, endless])
      expect(error).toMatchObject({ code: -32003, message: expect.stringContaining('streamBuffer (10)') });
  });

  test('an endless stream starves neither another stream nor a call', async () => {
    const { peer } = pair((server) => (server.performStream('count', counting), server.perform('one', () => 1)));
    const endless = record(peer.stream('count'));
    const other = new Promise((complete) =>
      peer
        .stream('count')
        .pipe(take(1000))
        .subscribe({ complete: () => complete(0) }),
    );
    await Promise.all([other, peer.call('one')]);
    endless.stop();
    expect(endless.values.length).toBeLessThan(2000);
  });

  test('a reader that grants boundless credit cannot hold the event loop', async () => {
    const { mock, receive } = scripted();
    const source = counting();
    createPeer(mock).performStream('count', () => source);
    await pass();
    receive({ jsonrpc: '2.0', id: 1, method: 'rpc.stream', params: { method: 'count', credit: 2 ** 50 } });
    for (let turn = 0; turn < 50_000; turn++) await undefined;
    expect(source.pulled).toBeLessThan(5000);
    receive({ jsonrpc: '2.0', method: 'rpc.cancel', params: { id: 1 } });
  });

  test('a server that ignores the window fails the stream', async () => {
    const { mock, receive, takeSent } = scripted();
    const reader = createPeer(mock, { streamWindow: 2 }).stream('count')[Symbol.asyncIterator]();
    await pass();
    const [{ id }] = takeSent();
    for (const value of range(3)) receive({ jsonrpc: '2.0', method: 'rpc.next', params: { id, value } });
    await Promise.all([reader.next(), reader.next()]);
    expect(await failureOf(reader.next())).toMatchObject({ code: 'BUFFER_FULL' });
  });
});

describe('endings', () => {
  test("a source's error comes after its items", async () => {
    const source = concat(
      of(1, undefined, null),
      throwError(() => new RpcError(7, 'dry', { at: 3 })),
    );
    const seen = record(pair((server) => server.performStream('s', async () => source)).peer.stream('s'));
    await pass();
    expect(seen).toMatchObject({ values: [1, null, null], error: { code: 7, message: 'dry', data: { at: 3 } } });
  });

  test.each([
    ['a result that is no stream', () => 5, /must be an Observable or an async iterable/],
    ['an item that cannot be encoded', () => of(1n), /BigInt/],
  ])('%s fails the stream', async (_what, handler: any, why) => {
    const seen = record(pair((server) => server.performStream('s', handler)).peer.stream('s'));
    await pass();
    expect(seen.error.message).toMatch(why);
  });

  test('without resume, a drop fails the stream and stops its source', async () => {
    const source = new Subject();
    const { client, peer } = pair((server) => server.performStream('s', () => source));
    const seen = record(peer.stream('s'));
    await pass();
    client.simulateConnectionFailure();
    await pass(1000);
    expect([seen.error.code, source.observed]).toEqual(['CONNECTION_LOST', false]);
  });

  test('leaving a loop works while it waits for an item', async () => {
    const source = new Subject();
    const { peer } = pair((server) => server.performStream('s', () => source));
    const reader = peer.stream('s')[Symbol.asyncIterator]();
    const waiting = reader.next();
    await pass();
    await reader.return!();
    await pass();
    expect([await waiting, source.observed]).toEqual([{ done: true, value: undefined }, false]);
  });
});

describe('resuming', () => {
  function feed(connector = {}) {
    const items = new Subject();
    const asked: unknown[] = [];
    const serve = (_params: unknown, { after }: any) => {
      if (after === 'ancient') throw new RpcError(410, 'That cursor is older than the history');
      asked.push(after);
      return items;
    };
    return { items, asked, ...pair((server) => server.performStream('feed', serve), { connector }) };
  }

  test('it asks again after the last cursor, which may be a position alone', async () => {
    const { client, peer, items, asked } = feed();
    const seen = record(peer.stream('feed', [], { resume: true, after: 0 }));
    for (const item of [withCursor(1, 'a'), withCursor(5), { cursor: 9, value: 'a look-alike' }]) {
      await pass(100);
      items.next(item);
      await pass();
      client.simulateConnectionFailure();
    }
    await pass(100);
    expect(asked).toEqual([0, 1, 5, 5]);
    expect(seen.values).toEqual(['a', { cursor: 9, value: 'a look-alike' }]);
  });

  test('a cursor older than the history is an error, and is not asked for again', async () => {
    const seen = record(feed().peer.stream('feed', [], { resume: true, after: 'ancient' }));
    await pass(1000);
    expect(seen.error).toMatchObject({ code: 410 });
  });

  test.each(['connector', 'connection'])(
    'over a %s it waits out disconnect(), and fails when the policy gives up',
    async (kind) => {
      const { client, asked } = feed({ reconnectAfterMs: () => undefined });
      const seen = record(
        createPeer(kind === 'connector' ? client : await client.connect()).stream('feed', [], { resume: true }),
      );
      await pass();
      await client.disconnect();
      await client.reconnect();
      await pass();
      expect([asked.length, seen.error]).toEqual([2, undefined]);
      client.simulateConnectionFailure();
      await pass(1000);
      expect([seen.error.code, client.state]).toEqual(['CONNECTION_LOST', 'disconnected']);
    },
  );
});
