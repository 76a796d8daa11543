import { backoff, createChannel, jsonCodec, notifyAll, RpcError, stagedLogin } from 'rx-socket-connector';
import type { MockWebSocketConnector } from 'rx-socket-connector/mock';
import { NEVER, of, Subject } from 'rxjs';
import { z } from 'zod';
import { after, pass } from '../../../../test/support/fakeTime.js';
import { createPeer, never, withMocks } from '../../../../test/support/pair.js';
import { StalledMock } from '../../../../test/support/StalledMock.js';
import { failureOf, range, record, track } from '../../../../test/support/waiting.js';

const { own, pair, scripted } = withMocks();
const jsonrpc = '2.0';
const login = (id: number, payload?: unknown) => ({
  jsonrpc,
  id,
  method: 'rpc.auth',
  params: { stage: 'in', payload },
});
const stream = (id: number, method: string, credit = 0, params?: unknown) => ({
  jsonrpc,
  id,
  method: 'rpc.stream',
  params: { method, credit, params },
});
const authenticate = (_stage: string, identity: unknown) => ({ identity });
const schema = z.object({ user: z.string(), tags: z.array(z.string()).optional() });

const stalled = (sendBufferBytes?: number) => own(new StalledMock(undefined, { sendBufferBytes, timeoutMs: 1 }));
const cut = (mock: MockWebSocketConnector) => mock.simulateConnectionFailure();

describe('logging in', () => {
  test('steps run one at a time, in order, and none runs once the server has hung up', async () => {
    const log: unknown[] = [];
    let hangUp: () => unknown;
    const authenticate = async (_stage: string, n: unknown) => {
      log.push(n);
      log.push(await after(10, 'wrong'));
      if (n === 2) hangUp();
    };
    const { client } = pair((_server, end) => (hangUp = () => end.disconnect(1008)), { server: { authenticate } });
    await client.send(JSON.stringify(range(100).map((n) => login(n, n))));
    await pass(1000);
    expect(log).toEqual([0, 'wrong', 1, 'wrong', 2, 'wrong']);
  });

  test('a step that leaves no identity says so, and stagedLogin fails if that was its last', async () => {
    const { mock, ask } = scripted();
    createPeer(mock, { authenticate });
    expect(await ask(login(1))).toEqual([{ jsonrpc, id: 1, result: null, loggedIn: false }]);
    for (const who of ['ann', undefined]) expect(await ask(login(2, who))).toEqual([{ jsonrpc, id: 2, result: null }]);

    const { client } = pair(() => 0, {
      server: { authenticate },
      connector: { handshake: stagedLogin((auth) => auth('in', null)), reconnectAfterMs: backoff() },
    });
    expect(await failureOf(client.connect())).toMatchObject({ code: 'AUTH_FAILED' });
  });

  test('identity follows the socket, and a job keeps the one that it began with', async () => {
    const { mock, ask, takeSent } = scripted();
    const peer = createPeer(mock, { authenticate });
    peer.perform('me', async (_params, context) => (await after(10, context)).identity);
    const identities = record(peer.identity$);
    for (const message of [login(1, 'ann'), { jsonrpc, id: 2, method: 'me' }, login(3, 'bob')]) await ask(message);
    await pass(10);
    expect([takeSent()[0].result, peer.identity]).toEqual(['ann', 'bob']);
    await mock.reconnect();
    expect([identities.values, peer.identity]).toEqual([[undefined, 'ann', 'bob', undefined], undefined]);
  });

  test.each([
    [undefined, 1008],
    ['ann', undefined],
  ])('loginTimeoutMs closes a socket that has logged in as %p with %p', async (who, code) => {
    const { client, peer } = pair(() => 0, { server: { authenticate, loginTimeoutMs: 500 } });
    const statuses = record(client.status$);
    await Promise.all([client.connect(), peer.auth('in', who)]);
    await pass(499);
    expect(client.state).toBe('connected');
    await pass(1);
    expect(statuses.values.at(-1)!.lastClose?.code).toBe(code);
  });

  test('on a socket that we dialled, that is a drop', async () => {
    const { mock } = scripted({ reconnectAfterMs: () => 100 });
    const errors = record(mock.error$);
    createPeer(mock, { authenticate, loginTimeoutMs: 500 });
    await pass(500);
    expect([mock.state, errors.values[0].message]).toEqual([
      'reconnecting',
      expect.stringContaining('Not logged in within 500'),
    ]);
  });
});

describe('errors', () => {
  test('mapError speaks for any throw but an RpcError, and error$ has the original', async () => {
    const mapError = (error: any) => (error.message === 'odd' ? (5 as any) : new RpcError(500, 'Sorry', { ref: 1 }));
    const serve = (server: any) => {
      server.perform((method: string) => Promise.reject(method === 'own' ? new RpcError(1, 'Own') : new Error(method)));
      server.performStream('s', () => JSON.parse('{'));
    };
    const { client, peer, servers } = pair(serve, { server: { mapError } });
    await client.connect();
    const [errors, seen] = [record(servers[0].error$), record(peer.stream('s'))];
    expect(await Promise.all(['secret', 'own', 'odd'].map((method) => failureOf(peer.call(method))))).toMatchObject([
      { code: 500, message: 'Sorry', data: { ref: 1 } },
      { code: 1 },
      { code: -32000, message: 'The handler failed' },
    ]);
    expect(seen.error.code).toBe(500);
    expect(errors.values.slice(1).map(({ message }) => message)).toEqual([
      'secret',
      'odd',
      "mapError's result must be an RpcError",
    ]);
  });

  test('a failed schema lists its issues, for a call or a stream, and the handler does not run', async () => {
    const ran = jest.fn(() => NEVER);
    const { peer } = pair(
      (server) => (server.perform('x', ran, { schema }), server.performStream('x', ran, { schema })),
    );
    const seen = record(peer.stream('x', { tags: [1] }));
    const issues = [['user'], ['tags', 0]].map((path) => ({ path, message: expect.stringContaining('string') }));
    for (const error of [await failureOf(peer.call('x', { tags: [1] })), seen.error]) {
      expect([error.code, error.data]).toEqual([-32602, { issues }]);
    }
    expect(ran).not.toHaveBeenCalled();
  });

  test("an observer's schema skips what fails, and reports it", async () => {
    const { mock, ask } = scripted();
    const peer = createPeer(mock);
    const [seen, errors] = [record(peer.observe('joined', { schema })), record(peer.error$)];
    for (const params of [undefined, { user: 'ann', extra: 1 }]) await ask({ jsonrpc, method: 'joined', params });
    expect(seen.values).toEqual([{ user: 'ann' }]);
    expect(errors.values).toMatchObject([{ code: 'DECODE_FAILED', message: expect.stringContaining('"joined"') }]);
  });

  test('one with a null id reaches error$', async () => {
    const { mock, ask } = scripted();
    const peer = createPeer(mock);
    const errors = record(peer.error$);
    track(peer.call('x'));
    await ask({ jsonrpc, id: null, error: { code: -32600, message: 'too big' } });
    expect(errors.values).toMatchObject([{ code: -32600, message: 'too big' }]);
  });

  test('without extensions there is no cancel, stream or auth, and -32001 is like any other code', async () => {
    const { mock, takeSent, ask } = scripted();
    const peer = createPeer(mock, { extensions: false });
    const call = track(peer.call('x'));
    const abandoned = record(peer.call$('y'));
    await pass();
    const [{ id }] = takeSent();
    abandoned.stop();
    expect(await ask({ jsonrpc, id, error: { code: -32001, message: 'not found' } })).toEqual([]);
    expect(call.error).toBeInstanceOf(RpcError);
    for (const error of [record(peer.stream('s')).error, await failureOf(peer.auth('in'))])
      expect(error).toBeInstanceOf(TypeError);
  });

  test.each([{ extensions: 1 }, { mapError: 1 }, { loginTimeoutMs: 0, authenticate }, { loginTimeoutMs: 5 }])(
    '%p is refused by name',
    (options: any) => expect(() => createPeer(scripted().mock, options)).toThrow(Object.keys(options)[0]),
  );
});

test('a copy of a context keeps its signal', async () => {
  const { peer } = pair((server) => server.perform('x', (_: unknown, context) => ({ ...context }).signal.aborted));
  expect(await peer.call('x')).toBe(false);
});

describe('shutting down', () => {
  function deploying() {
    const feeds: Subject<unknown>[] = [];
    const ends: any[] = [];
    const made = pair((server, end) => {
      const number = ends.push(end);
      server.perform('work', ([ms]: any) => after(ms, number));
      server.performStream('feed', () => feeds[feeds.push(new Subject()) - 1]);
    });
    return { ...made, feeds, ends, statuses: record(made.client.status$) };
  }

  test('drain() finishes what runs, defers new calls, and leaves the rest for the next server', async () => {
    const { peer, servers, feeds, statuses } = deploying();
    const [running, feed] = [track(peer.call('work', [300])), record(peer.stream('feed', [], { resume: true }))];
    await pass();
    const drained = track(servers[0].drain());
    const [call, enqueued] = [track(peer.call('work', [0])), track(peer.enqueue('work', [0]))];
    const fresh = record(peer.stream('feed', [], { resume: true }));
    feeds[0].complete();
    await pass(299);
    expect([call.error, drained.state, enqueued.state]).toMatchObject([
      { code: -32002, retryAfterMs: 1000 },
      'pending',
      'pending',
    ]);
    await pass(1);
    expect([running.value, drained.state, statuses.values.at(-1)!.lastClose?.code]).toEqual([1, 'resolved', 1012]);
    await pass(101);
    for (const source of feeds.slice(1)) source.next('again');
    await pass();
    expect([enqueued.value, feed.values, fresh.values]).toEqual([2, ['again'], ['again']]);
  });

  test('drain() gives up on a call after timeoutMs, with no answer, even if the peer is disposed meanwhile', async () => {
    const { peer, servers } = deploying();
    const call = track(peer.call('work', [1000]));
    await pass();
    void servers[0].drain({ timeoutMs: 50 });
    servers[0].dispose();
    await pass(49);
    expect(call.state).toBe('pending');
    await pass(1000);
    expect(call.error).toMatchObject({ code: 'CONNECTION_LOST', closeCode: 1012 });
  });

  test('drain() waits for an answer that is still with the codec', async () => {
    const { mock, ask, takeSent } = scripted();
    const peer = createPeer(
      createChannel(mock, { codec: { ...jsonCodec, encode: (value) => after(30, JSON.stringify(value)) } }),
    );
    peer.perform('one', () => 1);
    await ask({ jsonrpc, id: 1, method: 'one' });
    void peer.drain();
    await pass(30);
    expect([takeSent(), mock.state]).toMatchObject([[{ result: 1 }], 'disconnected']);
  });

  test('drain() waits for the handler that began it, and for those of another channel', async () => {
    const { peer } = pair(async (server, end) => {
      const idle = createPeer(await end.connect());
      server.perform('restart', () => (void idle.drain(), after(50, 'done')));
    });
    await Promise.all([peer.notify('wake'), pass()]);
    const call = track(peer.call('restart'));
    await pass(50);
    expect(call.value).toBe('done');
  });

  test('drain() waits out a handshake, and then closes', async () => {
    const { mock } = scripted({ handshake: () => after(50, undefined) });
    const peer = createPeer(mock);
    peer.perform('x', () => 0);
    const [drained, states] = [track(peer.drain()), record(mock.state$)];
    await pass(50);
    expect([drained.state, states.values]).toEqual(['resolved', ['connecting', 'connected', 'disconnected']]);
  });

  test('a stream whose handler disposes its own peer is stopped', async () => {
    const feed = new Subject();
    const { peer } = pair((server) => server.performStream('s', () => (server.dispose(), feed)));
    const seen = record(peer.stream('s'));
    await pass();
    expect([feed.observed, seen.error.code]).toEqual([false, -32000]);
  });

  test.each(['peer', 'link'])('disposing both in one tick, the %s first, answers nothing', async (first) => {
    const { peer, servers, ends } = deploying();
    const [enqueued, feed] = [track(peer.enqueue('work', [50])), record(peer.stream('feed', [], { resume: true }))];
    await pass();
    if (first === 'peer') servers[0].dispose();
    void ends[0].disposeAsync();
    servers[0].dispose();
    await pass(200);
    expect([enqueued.value, feed.error]).toEqual([2, undefined]);
  });

  test.each([1001, 1008, 1009, 1011, 1012, 1013])('only an accepted socket may close with %i', async (code) => {
    const { client, ends, statuses } = deploying();
    await client.connect();
    await expect(client.disconnect(code)).rejects.toThrow(RangeError);
    await expect(ends[0].disconnect(1010)).rejects.toThrow(RangeError);
    await ends[0].disconnect(code);
    expect(statuses.values.at(-1)!.lastClose?.code).toBe(code);
  });
});

describe('what one socket may hold', () => {
  test('streams, and cancelled handlers that have not returned, count against maxInFlight', async () => {
    const { mock, ask } = scripted();
    const peer = createPeer(mock, { maxInFlight: 2 });
    peer.perform('hang', never);
    peer.performStream('s', () => NEVER);
    await ask([stream(1, 's'), { jsonrpc, id: 2, method: 'hang' }]);
    await ask({ jsonrpc, method: 'rpc.cancel', params: { id: 2 } });
    for (const message of [stream(3, 's'), { jsonrpc, id: 4, method: 'hang' }]) {
      expect(await ask(message)).toMatchObject([{ error: { code: -32002, retryAfterMs: 100 } }]);
    }
  });

  test('running calls hold 64 MiB at most, and make room as they end', async () => {
    const { client, peer } = pair((server) => server.perform(() => after(10, 0)));
    await client.connect();
    const text = 'x'.repeat(2 ** 23);
    const calls = range(9).map(() => track(peer.call('x', [text])));
    await pass(10);
    expect(calls.map(({ error }) => error?.retryAfterMs)).toEqual([...Array(8).fill(undefined), 100]);
    const next = track(peer.call('x', [text]));
    await pass(10);
    expect(next.value).toBe(0);
  });

  test('answers that wait for the codec count too', async () => {
    const { mock, ask } = scripted();
    const handler = jest.fn(() => 'x'.repeat(2 ** 23));
    createPeer(createChannel(mock, { codec: { ...jsonCodec, encode: never } })).perform('get', handler);
    for (const id of range(20)) await ask({ jsonrpc, id, method: 'get' });
    expect(handler).toHaveBeenCalledTimes(8);
  });

  test('a request that the codec has no room for closes the socket', async () => {
    const { mock, receive } = scripted();
    createPeer(createChannel(mock, { codec: { ...jsonCodec, decode: never } })).perform('get', never);
    await pass();
    for (const frame of ['x'.repeat(2 ** 26), '{}']) receive(frame);
    expect(mock.state).toBe('disconnected');
  });

  test('a full streamBuffer of ordinary rows fits', async () => {
    const { emit, takeSent } = await stalledStreams(1);
    emit(0, 65_536, Object.fromEntries(range(40).map((n) => [`column${n}`, n / 4])));
    expect(takeSent()).toEqual([]);
  });

  async function stalledStreams(count: number, streamBuffer?: number) {
    const far = scripted();
    const feeds = range(count).map(() => new Subject());
    createPeer(far.mock, { streamBuffer }).performStream('s', ([n]: any) => feeds[n]);
    for (const n of range(count)) await far.ask(stream(n, 's', 0, [n]));
    const emit = (n: number, items: number, item: unknown = 0) => range(items).forEach(() => feeds[n].next(item));
    return { ...far, feeds, emit };
  }

  test('streams share four times streamBuffer, and past that the fullest fails', async () => {
    const { emit, takeSent, feeds, ask } = await stalledStreams(6, 10);
    [7, 9, 8, 8, 8].forEach((items, n) => emit(n, items));
    expect(takeSent()).toEqual([]);
    emit(5, 1);
    expect(takeSent()).toMatchObject([{ id: 1, error: { code: -32003 } }]);
    expect(feeds.map(({ observed }) => observed)).toEqual([true, false, true, true, true, true]);
    expect(await ask({ jsonrpc, method: 'rpc.credit', params: { id: 0, credit: 7 } })).toHaveLength(7);
    for (const n of [0, 5]) emit(n, 7);
    expect(takeSent()).toEqual([]);
  });

  test('large items are bounded by their size', async () => {
    const { emit, takeSent } = await stalledStreams(2);
    emit(0, 100);
    emit(1, 64, { text: 'x'.repeat(2 ** 20) });
    expect(takeSent()).toMatchObject([{ id: 1, error: { code: -32003 } }]);
  });

  test("an Observable's end needs no credit", async () => {
    const { mock, ask } = scripted();
    createPeer(mock).performStream('two', () => of(1, 2));
    expect((await ask(stream(8, 'two', 2))).slice(2)).toEqual([{ jsonrpc, id: 8, result: null }]);
  });

  test.each([
    ['a call, with no room to say why', 1, 10, 'disconnected'],
    ['a call, with room to say why', 1, 500, 'connected'],
    ['an enqueued call, which any answer would end', 'rpc.enqueue:1:a', 500, 'disconnected'],
  ])('an answer that does not fit is not dropped: %s', async (_what, id, room, state) => {
    const mock = stalled(room);
    createPeer(mock).perform('get', () => 'x'.repeat(1000));
    await pass();
    mock.simulateMessage(JSON.stringify({ jsonrpc, id, method: 'get' }));
    await pass();
    expect(mock.state).toBe(state);
    cut(mock);
  });

  test('an accepted socket that can neither answer nor explain closes with 1013', async () => {
    const { peer } = pair((server) => server.perform(() => 0), { server: { prepare: () => JSON.parse('{') } });
    expect(await failureOf(peer.call('x'))).toMatchObject({ code: 'CONNECTION_LOST', closeCode: 1013 });
  });
});

describe('notifyAll', () => {
  test('encodes once, but for a peer with prepare, and skips those that are not logged in or are disposed', async () => {
    const codec = { ...jsonCodec, encode: jest.fn(jsonCodec.encode) };
    const options = [
      {},
      { authenticate },
      { prepare: (message: any) => ({ ...message, own: 1 }) },
      { authenticate },
      {},
    ];
    const ends = options.map(() => scripted());
    const peers = ends.map(({ mock }, n) => createPeer(createChannel(mock, { codec }), options[n]));
    await Promise.all(ends.map(({ mock }) => mock.connect()));
    await ends[1].ask(login(1, 'ann'));
    peers[4].dispose();
    codec.encode.mockClear();
    notifyAll(new Set(peers), 'news', [1]);
    const news = { jsonrpc, method: 'news', params: [1] };
    expect(ends.map(({ takeSent }) => takeSent())).toEqual([[news], [news], [{ ...news, own: 1 }], [], []]);
    expect(codec.encode).toHaveBeenCalledTimes(2);
  });

  test('does not wait for a slow peer, and bounds what it leaves for one', async () => {
    const [slow, { mock }] = [stalled(), scripted()];
    await Promise.all([slow.connect(), mock.connect()]);
    const peers = [createPeer(slow), createPeer(mock)];
    const errors = record(peers[0].error$);
    for (const n of range(65_537)) notifyAll(peers, 'news', [n]);
    await pass();
    expect([mock.sent.length, errors.values]).toMatchObject([65_537, [{ code: 'BUFFER_FULL' }]]);
    errors.stop();
    cut(slow);
  });

  test('names a wrong argument', () => {
    expect(() => notifyAll(undefined!, 'x')).toThrow('peers must be');
    expect(() => notifyAll([], 'x', 5)).toThrow('params must be');
  });
});
