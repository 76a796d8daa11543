import * as msgpack from '@msgpack/msgpack';
import { type Codec, createChannel, RpcError } from 'rx-socket-connector';
import { createMockPair } from 'rx-socket-connector/mock';
import { retry } from 'rxjs';
import { z } from 'zod';
import { pass } from '../../../../test/support/fakeTime.js';
import { createPeer, never, untilAborted, withMocks } from '../../../../test/support/pair.js';
import { failureOf, range, record, track } from '../../../../test/support/waiting.js';

const { own, pair, scripted } = withMocks();

describe('a call', () => {
  test('rejects at once when the link drops, aborts its handler, and is never repeated', async () => {
    const signals: AbortSignal[] = [];
    const { client, peer } = pair((server) =>
      server.perform('wait', (_: unknown, { signal }) => (signals.push(signal), never())),
    );
    const call = track(peer.call('wait'));
    await pass();
    client.simulateConnectionFailure();
    await pass();
    expect(call.error).toMatchObject({ code: 'CONNECTION_LOST' });
    await pass(1000);
    expect(signals.map(({ aborted }) => aborted)).toEqual([true]);
  });

  test('fails with its socket even if the next opens in the same tick', async () => {
    const { mock, takeSent } = scripted({ autoOpen: false });
    const call = track(createPeer(mock).call('wait'));
    mock.simulateOpen();
    void mock.reconnect();
    mock.simulateOpen();
    await pass();
    expect([call.error.code, takeSent().length]).toEqual(['CONNECTION_LOST', 1]);
  });

  test.each(['reconnecting', 'disconnected'])(
    'made from inside the emission of %s goes out on the next socket',
    async (lost) => {
      const connector = { reconnectAfterMs: () => (lost === 'reconnecting' ? 100 : undefined) };
      const { client, peer } = pair((server) => server.perform('one', () => 1), { connector });
      let armed = false;
      let call: any;
      client.state$.subscribe((state) => armed && state === lost && (call ??= track(peer.call('one'))));
      await client.connect();
      armed = true;
      client.simulateConnectionFailure();
      await pass(100);
      expect(call.value).toBe(1);
    },
  );

  test('that times out, is aborted or is unsubscribed while offline is never run', async () => {
    const ran: unknown[] = [];
    const { client, peer } = pair((server) => server.perform((method) => ran.push(method)));
    await client.connect();
    client.simulateConnectionFailure();
    const controller = new AbortController();
    const calls = [
      peer.call('timed', [], { timeoutMs: 50 }),
      peer.call('aborted', [], controller),
      peer.call('kept'),
    ].map(track);
    record(peer.call$('unsubscribed')).stop();
    controller.abort('no');
    await pass(100);
    expect(calls).toMatchObject([{ error: { code: 'TIMEOUT' } }, { error: 'no' }, { value: 1 }]);
    expect(ran).toEqual(['kept']);
  });

  test('times out after exactly its own timeout, whatever was called beside it', async () => {
    const peer = createPeer(scripted().mock);
    const start = Date.now();
    const ended: number[] = [];
    const call = (timeoutMs?: number) =>
      void peer.call('wait', [], { timeoutMs }).catch(() => ended.push(Date.now() - start));
    for (const timeoutMs of [undefined, 500, 500, 100, undefined, Infinity, 2 ** 32]) call(timeoutMs);
    await pass(7);
    call();
    await pass(2 ** 32);
    expect(ended).toEqual([100, 500, 500, 60_000, 60_000, 60_007, 2 ** 32]);
  });

  test("rejects with the dial's own cause when the policy gives up", async () => {
    const { mock } = scripted({ autoOpen: false });
    const call = failureOf(createPeer(mock).call('x'));
    mock.simulateConnectionFailure();
    expect(await call).toMatchObject({ code: 'CONNECT_FAILED' });
  });

  test('is not answered by a request that has the same id', async () => {
    const { mock, ask, takeSent, receive } = scripted();
    const peer = createPeer(mock);
    peer.perform('theirs', () => 'served');
    const call = track(peer.call('ours'));
    await pass();
    const [{ id }] = takeSent();
    expect(await ask({ jsonrpc: '2.0', id, method: 'theirs' })).toEqual([{ jsonrpc: '2.0', id, result: 'served' }]);
    for (const result of ['first', 'second']) receive({ jsonrpc: '2.0', id, result });
    await pass();
    expect([call.value, takeSent()]).toEqual(['first', []]);
  });

  test('with params or a result that cannot be encoded fails alone', async () => {
    const { peer, servers } = pair((server) => server.perform('big', ([big]: any) => (big ? 1n : undefined)));
    expect(await failureOf(peer.call('big', [1n]))).toMatchObject({ code: 'ENCODE_FAILED' });
    expect(await peer.call('big', [false])).toBeNull();
    const errors = record(servers.at(-1)!.error$);
    expect(await failureOf(peer.call('big', [true]))).toMatchObject({
      code: -32603,
      message: expect.stringContaining('BigInt'),
    });
    expect(errors.values).toMatchObject([{ code: 'ENCODE_FAILED' }]);
  });

  test('with a wrong argument rejects, and sends nothing', async () => {
    const { mock } = scripted();
    const peer = createPeer<any>(mock) as any;
    await expect(peer.call(5)).rejects.toThrow('method must be a string');
    await expect(peer.call('x', 'bare')).rejects.toThrow('params must be an array or an object');
    await expect(peer.call('x', [], { timeoutMs: NaN })).rejects.toThrow('timeoutMs');
    expect(mock.state).toBe('disconnected');
  });
});

describe('a handler', () => {
  test("that throws gives its message but not its stack, and is reported on the server's error$", async () => {
    const { client, peer, servers } = pair((server) => server.perform('boom', () => JSON.parse('{')));
    await client.connect();
    const errors = record(servers[0].error$);
    const error = await failureOf(peer.call('boom'));
    expect(error).toBeInstanceOf(RpcError);
    expect(error).toMatchObject({ code: -32000, message: errors.values[0].message, data: undefined });
  });

  test("sees the schema's output, and is not run for params that fail it", async () => {
    const schema = z.object({ name: z.string().trim() });
    const { peer } = pair((server) => server.perform('greet', ({ name }) => `<${name}>`, { schema }));
    expect(await peer.call('greet', { name: ' ann ' })).toBe('<ann>');
    expect(await failureOf(peer.call('greet', { name: 1 }))).toMatchObject({
      code: -32602,
      message: expect.stringContaining('name'),
    });
  });

  test('named __proto__ or constructor is like any other', async () => {
    const { peer } = pair((server) => server.perform('__proto__', () => 'mine'));
    expect(await peer.call('__proto__')).toBe('mine');
    expect(await failureOf(peer.call('constructor'))).toMatchObject({ code: -32601 });
  });

  test('counts against maxInFlight until it returns', async () => {
    const serve = (server: any) => server.perform('wait', (_: unknown, { signal }: any) => untilAborted(signal));
    const { peer } = pair(serve, { server: { maxInFlight: 2 } });
    const running = range(2).map(() => record(peer.call$('wait')));
    expect(await failureOf(peer.call('wait'))).toMatchObject({ code: -32002, message: 'Too busy: maxInFlight is 2' });
    running[0].stop();
    await pass();
    const next = record(peer.call$('wait'));
    await pass();
    expect(next.error).toBeUndefined();
  });

  test('stays registered when the socket is lost for good, and does not redial by itself', async () => {
    const { mock, ask } = scripted();
    const peer = createPeer(mock);
    peer.perform('one', () => 1);
    const [errors, observed] = [record(peer.error$), record(peer.observe())];
    await pass();
    mock.simulateConnectionFailure();
    await pass(60_000);
    expect([mock.state, errors.values, observed.error]).toEqual(['disconnected', [observed.error], expect.any(Error)]);
    await mock.reconnect();
    expect(await ask({ jsonrpc: '2.0', id: 1, method: 'one' })).toMatchObject([{ result: 1 }]);
  });

  test('never answers on a later socket than the one that asked', async () => {
    const { mock, ask, takeSent } = scripted();
    createPeer(mock).perform('slow', () => new Promise((resolve) => setTimeout(resolve, 50)));
    await ask({ jsonrpc: '2.0', id: 1, method: 'slow' });
    await mock.reconnect();
    await pass(50);
    expect(takeSent()).toEqual([]);
  });
});

describe('a peer', () => {
  test('holds the socket only while it has work', async () => {
    const { client, peer } = pair((server) => server.perform('one', () => 1));
    expect(client.state).toBe('disconnected');
    for (const work of [
      () => peer.observe().subscribe(),
      () => peer.perform('x', () => 0),
      () => peer.call$('one').subscribe(),
    ]) {
      const subscription = work();
      expect(client.activeVirtualConnections).toBeGreaterThan(0);
      subscription.unsubscribe();
      await pass(1);
      expect(client.activeVirtualConnections).toBe(0);
    }
    await peer.call('one');
    await pass(10_001);
    expect([client.state, jest.getTimerCount()]).toEqual(['disconnected', 0]);
  });

  test('shares a channel with others, and they neither mix up replies nor answer twice', async () => {
    const { client, peer, servers } = pair((server) => server.perform('echo', (params: unknown) => params));
    const others = [createPeer(client), createPeer(await client.connect())];
    expect(await Promise.all([peer, ...others].map((each: any, n) => each.call('echo', [n])))).toEqual([[0], [1], [2]]);
    await pass(1);

    peer.perform('who', () => 'older');
    const newer = others[0].perform('who', () => 'newer');
    client.sent.length = 0;
    expect(await servers[0].call('who')).toBe('newer');
    newer.unsubscribe();
    expect(await servers[0].call('who')).toBe('older');
    expect(client.sent).toHaveLength(2);
  });

  test('prepares everything that it sends, and shows a handler the request as it came', async () => {
    const prepare = (message: any) => ({ ...message, token: 't' });
    const { client, peer, servers } = pair((server) => server.perform((_m, _p, { message }) => message.token), {
      client: { prepare },
    });
    peer.perform('back', () => 0);
    expect(await peer.call('token')).toBe('t');
    record(peer.call$('cancelled')).stop();
    await Promise.all([peer.notify('note'), servers[0].call('back')]);
    expect(client.sent.map((frame) => JSON.parse(frame as string).token)).toEqual(range(5).map(() => 't'));
    const broken = createPeer(client, { prepare: () => undefined! });
    expect(await failureOf(broken.call('x'))).toMatchObject({ code: 'ENCODE_FAILED' });
  });

  test('is disposed without harm to the link or to its neighbours', async () => {
    const { client, peer, servers } = pair((server) => server.perform((method) => (method === 'wait' ? never() : 1)));
    const neighbour = createPeer(client);
    peer.perform('hang', never);
    const [call, observed, errors] = [track(peer.call('wait')), record(peer.observe()), record(peer.error$)];
    await pass();
    const incoming = track(servers[0].call('hang'));
    await pass();
    peer.dispose();
    await pass();
    expect([call.error.code, incoming.error.code, observed.completed, errors.completed]).toEqual([
      'DISPOSED',
      -32000,
      true,
      true,
    ]);
    expect(client.activeVirtualConnections).toBe(0);
    expect(await failureOf(peer.call('x'))).toMatchObject({ code: 'DISPOSED' });
    expect(await neighbour.call('x')).toBe(1);
  });

  test('fails its calls with DISPOSED when the connector is disposed', async () => {
    const { client, peer } = pair((server) => server.perform(never));
    const call = track(peer.call('wait'));
    await pass();
    await client.disposeAsync();
    expect(call.error).toMatchObject({ code: 'DISPOSED' });
  });

  test('observes again after retry()', async () => {
    const { mock, receive } = scripted();
    const seen = record(createPeer(mock).observe('news').pipe(retry()));
    await pass();
    mock.simulateConnectionFailure();
    await pass();
    receive({ jsonrpc: '2.0', method: 'news', params: [1] });
    expect(seen.values).toEqual([[1]]);
  });

  test.each([
    ['MessagePack', msgpack as Codec],
    [
      'an async codec',
      {
        encode: async (value) => msgpack.encode(value),
        decode: async (frame) => msgpack.decode(frame as Uint8Array),
      } as Codec,
    ],
  ])('runs over %s', async (_name, codec) => {
    const { client, accepted$ } = createMockPair();
    accepted$.subscribe((end) =>
      createPeer(createChannel(own(end), { codec }), { strict: true }).perform((_m, params) => params),
    );
    const peer = createPeer(createChannel(own(client), { codec }));
    expect(await Promise.all([peer.call('echo', [new Uint8Array([1])]), peer.call('none')])).toEqual([
      [new Uint8Array([1])],
      null,
    ]);
  });

  test.each(['timeoutMs', 'maxInFlight', 'streamWindow', 'streamBuffer', 'strict', 'prepare', 'authenticate'])(
    'refuses a wrong %s',
    (name) => expect(() => createPeer(scripted().mock, { [name]: -1 })).toThrow(name),
  );
});
