import { backoff, stagedLogin } from 'rx-socket-connector';
import { of } from 'rxjs';
import { pass } from '../../../../test/support/fakeTime.js';
import { createPeer, withMocks } from '../../../../test/support/pair.js';
import { failureOf, record } from '../../../../test/support/waiting.js';

const { pair, scripted } = withMocks();

async function authenticate(stage: string, payload: unknown) {
  if (stage === 'init') return { reply: `nonce for ${payload}` };
  if (payload !== 'signed nonce for ann') throw new Error('Wrong signature');
  return { identity: { user: 'ann' } };
}
const loginAs = (user: string) => stagedLogin(async (auth) => auth('answer', `signed ${await auth('init', user)}`));
const whoAmI = (server: any) => server.perform('me', (_: unknown, { identity }: any) => identity);

test('nothing runs before login, on any peer of the channel', async () => {
  const ran = jest.fn(() => of(1));
  const { peer, servers } = pair(
    (_guard, end) => {
      const other = createPeer(end);
      other.perform(ran);
      other.performStream('s', ran);
      other.observe().subscribe(ran);
    },
    { server: { authenticate } },
  );
  await peer.notify('note');
  await peer.auth('init', 'ann');
  const stream = record(peer.stream('s'));
  for (const call of [peer.call('x'), peer.enqueue('x')].map(failureOf))
    expect(await call).toMatchObject({ code: 'AUTH_FAILED', cause: { code: -32001 } });
  expect([stream.error.code, peer.stage, servers[0].stage]).toEqual(['AUTH_FAILED', 'init', 'init']);

  servers[0].dispose();
  expect(await failureOf(peer.call('x'))).toMatchObject({ code: 'AUTH_FAILED' });
  expect(ran).not.toHaveBeenCalled();
});

test('a login ends with its socket', async () => {
  const { client, peer } = pair(whoAmI, { server: { authenticate } });
  await peer.auth('answer', 'signed nonce for ann');
  expect([await peer.call('me'), peer.stage]).toEqual([{ user: 'ann' }, 'answer']);
  await client.reconnect();
  expect(peer.stage).toBeUndefined();
  expect(await failureOf(peer.call('me'))).toMatchObject({ code: 'AUTH_FAILED' });
});

test('a step that ends after its socket does not log the next one in', async () => {
  const { mock, ask } = scripted();
  whoAmI(
    createPeer(mock, { authenticate: () => new Promise((resolve) => setTimeout(resolve, 50, { identity: 'late' })) }),
  );
  await ask({ jsonrpc: '2.0', id: 1, method: 'rpc.auth', params: { stage: 'only' } });
  await mock.reconnect();
  await pass(50);
  expect(await ask({ jsonrpc: '2.0', id: 2, method: 'me' })).toMatchObject([{ error: { code: -32001 } }]);
});

test.each([
  [null, false],
  [false, false],
  [0, true],
])('an identity of %p logs in: %p', async (identity, loggedIn) => {
  const { peer } = pair(whoAmI, { server: { authenticate: () => ({ identity }) } });
  await peer.auth('only');
  expect(
    await peer.call('me').then(
      () => true,
      () => false,
    ),
  ).toBe(loggedIn);
});

test('stagedLogin runs on every socket, ahead of waiting calls, and keeps other frames for the application', async () => {
  const serve = (server: any, end: any) => (whoAmI(server), end.send('motd'), server.notify('welcome', [1]));
  const { client, peer } = pair(serve, { server: { authenticate }, connector: { handshake: loginAs('ann') } });
  const [frames, welcomes] = [record(client.message$), record(peer.observe('welcome'))];
  expect(await peer.call('me')).toEqual({ user: 'ann' });
  client.simulateConnectionFailure();
  const [me] = await Promise.all([peer.call('me'), pass(100)]);
  expect([me, welcomes.values]).toEqual([{ user: 'ann' }, [[1], [1]]]);
  expect(frames.values.filter((frame) => !String(frame).includes('"user"'))).toHaveLength(4);
});

test.each([
  ['a refusal', { authenticate }, 'Wrong signature'],
  ['a server with no login', {}, 'The server has no rpc.auth'],
])('%s is AUTH_FAILED, which backoff() does not retry', async (_what, server, message) => {
  const { client, servers } = pair(whoAmI, {
    server,
    connector: { handshake: loginAs('eve'), reconnectAfterMs: backoff() },
  });
  expect(await failureOf(client.connect())).toMatchObject({ code: 'AUTH_FAILED', message });
  expect(servers).toHaveLength(1);
});

test("stagedLogin's steps go through prepare", async () => {
  const handshake = stagedLogin((auth) => auth('only'), { prepare: (message) => ({ ...message, tenant: 7 }) });
  const { mock, takeSent } = scripted({ handshake });
  record(mock.message$);
  await pass();
  expect(takeSent()).toEqual([
    { jsonrpc: '2.0', id: expect.any(Number), method: 'rpc.auth', params: { stage: 'only' }, tenant: 7 },
  ]);
});
