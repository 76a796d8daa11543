import { createChannel, createRpcClient, jsonCodec, type RpcClient, type RpcClientOptions } from 'rx-socket-connector';
import { of } from 'rxjs';
import { pass } from '../../../../test/support/fakeTime.js';
import { createPeer, never, withMocks } from '../../../../test/support/pair.js';
import { failureOf, record, track } from '../../../../test/support/waiting.js';

const clients: RpcClient<any, any>[] = [];
// This runs before the fixture's own check that nothing keeps a socket open.
afterEach(() => clients.splice(0).forEach((client) => client.dispose()));
const { pair, scripted } = withMocks();

function createClient(source: Parameters<typeof createRpcClient>[0], options?: RpcClientOptions) {
  const client = createRpcClient<any, any>(source, options);
  clients.push(client);
  return client;
}

/** A channel of its own, so that no peer of the fixture shares its endpoint. */
const separateChannel = (source: any) => createChannel(source, { codec: { ...jsonCodec } });
const request = (id: number, method = 'x') => ({ jsonrpc: '2.0', id, method });
const notFound = (id: number) => ({ jsonrpc: '2.0', id, error: { code: -32601, message: 'Method not found' } });

test('a client logs in, calls, enqueues, notifies, observes and reads a stream', async () => {
  const { client: connector } = pair(
    (server) => {
      server.perform('add', ([a, b]: number[]) => a + b);
      server.perform('echo', (params: unknown) => server.notify('echoed', params));
      server.performStream('letters', () => of('a', 'b'));
    },
    { server: { authenticate: () => ({ identity: 'ann', reply: 'welcome' }) } },
  );
  const rpc = createClient(separateChannel(connector));
  expect(await rpc.auth('token')).toBe('welcome');
  const [echoed, letters, sum] = [rpc.observe('echoed'), rpc.stream('letters'), rpc.call$('add', [3, 4])].map(record);
  const results = Promise.all([rpc.call('add', [1, 2]), rpc.enqueue('add', [2, 3]), rpc.notify('echo', ['hi'])]);
  expect(rpc.enqueued).toBe(1);
  await pass();
  expect(await results).toEqual([3, 5, undefined]);
  expect([echoed.values, letters.values, sum.values, rpc.enqueued]).toEqual([[['hi']], ['a', 'b'], [7], 0]);
});

test('a client has no serving members, and refuses authenticate', () => {
  const { mock } = scripted();
  const rpc = createClient(mock);
  expect(['perform', 'performStream', 'drain', 'identity'].filter((name) => name in rpc)).toEqual([]);
  expect(() => createClient(mock, { authenticate: () => ({}) } as any)).toThrow(/authenticate .* createPeer/);
});

test('if nothing on the socket serves, requests get -32601, alone or in a batch', async () => {
  const { mock, ask } = scripted();
  const notifications = record(createClient(mock).observe('x'));
  expect(await ask(request(1))).toEqual([notFound(1)]);
  expect(await ask([request(2), { jsonrpc: '2.0', method: 'x', params: [1] }, request(3, 'rpc.auth')])).toEqual([
    [notFound(2), notFound(3)],
  ]);
  expect(await ask([{ jsonrpc: '2.0', method: 'x', params: [2] }])).toEqual([]);
  expect(notifications.values).toEqual([[1], [2]]);
});

test('if a -32601 cannot be sent, the socket is dropped, so that its caller does not wait', async () => {
  const { mock, ask } = scripted();
  const prepare = () => {
    throw new Error('no token');
  };
  const rpc = createClient(mock, { prepare });
  const [errors] = [record(rpc.error$), record(rpc.observe())];
  await ask(request(1));
  expect([errors.values[0], mock.state]).toMatchObject([{ code: 'ENCODE_FAILED' }, 'disconnected']);
});

test.each([
  ['the same channel', (mock: any) => mock],
  ['another channel', separateChannel],
])('beside a peer that starts serving later on %s, each request is answered once', async (_where, channelOf) => {
  const { mock, ask } = scripted();
  record(createClient(mock).observe());
  expect(await ask(request(1))).toEqual([notFound(1)]);
  createPeer<any, any>(channelOf(mock)).perform('x', () => 'served');
  expect(await ask(request(2))).toEqual([{ jsonrpc: '2.0', id: 2, result: 'served' }]);
  expect(await ask(request(3, 'unknown'))).toEqual([notFound(3)]);
});

test("a peer's login also guards the observers of a client on the same channel", async () => {
  const { mock, ask } = scripted();
  const notifications = record(createClient(mock).observe('x'));
  createPeer(mock, { authenticate: () => ({ identity: 'ann' }) });
  await ask({ jsonrpc: '2.0', method: 'x', params: ['before'] });
  await ask({ ...request(1, 'rpc.auth'), params: { stage: 'token' } });
  await ask({ jsonrpc: '2.0', method: 'x', params: ['after'] });
  expect(notifications.values).toEqual([['after']]);
});

test('after a reset in the middle of a batch, the rest of it is not observed', async () => {
  const { mock, ask } = scripted();
  const seen: unknown[] = [];
  createClient(mock)
    .observe('x')
    .subscribe((params) => (seen.push(params), void mock.reset()));
  await ask([1, 2].map((n) => ({ jsonrpc: '2.0', method: 'x', params: [n] })));
  expect(seen).toEqual([[1]]);
});

test("disposing a client fails its own calls, and leaves a peer's on the same channel alone", async () => {
  const { client: connector, peer } = pair((server) => server.perform('wait', never));
  const rpc = createClient(connector);
  const [own, other] = [failureOf(rpc.call('wait')), track(peer.call('wait'))];
  await pass();
  rpc.dispose();
  expect([(await own).code, other.state]).toEqual(['DISPOSED', 'pending']);
});
