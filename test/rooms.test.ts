import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { backoff, createPeer, RpcError, stagedLogin } from 'rx-socket-connector';
import { NodeWebSocketConnector } from 'rx-socket-connector/node';
import WebSocket from 'ws';
import { follow } from '../examples/cluster/Log.js';
import { MemoryLog } from '../examples/cluster/MemoryLog.js';
import { serveRooms } from '../examples/rooms/serveRooms.js';
import { samplesIn } from './support/samples.js';
import { freePort, untilListening } from './support/servers.js';
import { failureOf, range, record, until } from './support/waiting.js';

let port: number;
let start: () => void;
let shutDown: () => Promise<unknown>;
const connectors: NodeWebSocketConnector[] = [];

beforeEach(async () => {
  const log = new MemoryLog(1000);
  const rooms = new Map([['lobby', { append: log.append, follow: follow.bind(null, log) }]]);
  const userOf = async (token: unknown) =>
    typeof token === 'string' ? token : Promise.reject(new RpcError(401, 'Bad token'));
  port = await freePort();
  (start = () => (shutDown = serveRooms(port, rooms, userOf)))();
  await untilListening(port);
});
afterEach(() => Promise.all([shutDown(), ...connectors.splice(0).map((connector) => connector.disposeAsync())]));

function join(token: unknown) {
  const handshake = stagedLogin((auth) => auth('token', token));
  const connector = new NodeWebSocketConnector(`ws://127.0.0.1:${port}`, {
    handshake,
    reconnectAfterMs: backoff({ initialMs: 20 }),
  });
  connectors.push(connector);
  return { connector, peer: createPeer<any, any>(connector) };
}

test("the manual's server is this one", () => {
  expect(samplesIn('docs/serving.md')[0]).toBe(readFileSync('examples/rooms/serveRooms.ts', 'utf8'));
});

test('a room goes on through a deploy, with no gap or double', async () => {
  const [ann, bob] = [join('ann'), join('bob')];
  const heard = record<any>(bob.peer.stream('room', { room: 'lobby' }, { resume: true }));
  const say = (n: number) => ann.peer.enqueue('say', { room: 'lobby', text: `${n}` });
  await Promise.all(range(10).map(say));
  const rest = range(10).map((n) => say(10 + n));
  await shutDown();
  start();
  await Promise.all(rest);
  await until(() => heard.values.length >= 20);
  expect(heard.values).toEqual(range(20).map((n) => ({ from: 'ann', text: `${n}` })));
});

test('a user is online from their first socket until their last', async () => {
  const ann = join('ann');
  await ann.connector.connect();
  const presence = record<any>(ann.peer.observe('presence'));
  const tabs = [join('bob'), join('bob')];
  for (const { connector } of tabs) await connector.connect();
  await tabs[0].connector.disconnect();
  expect(await ann.peer.call('online')).toEqual(['ann', 'bob']);
  await tabs[1].connector.disconnect();
  await until(() => presence.values.some(({ online }) => !online));
  expect(presence.values.filter(({ user }) => user === 'bob').map(({ online }) => online)).toEqual([true, false]);
});

test('a careless client gets errors, and harms nobody', async () => {
  const { peer } = join('ann');
  expect((await failureOf(join(7).connector.connect())).code).toBe('AUTH_FAILED');
  const wrong = [peer.call('say', { room: 'lobby' }), peer.call('say', { room: '__proto__', text: '' })];
  expect((await Promise.all(wrong.map(failureOf))).map(({ code }) => code)).toEqual([-32602, 404]);

  const raw = new WebSocket(`ws://127.0.0.1:${port}`);
  const refusals: number[] = [];
  const call = (id: number, method: string, params: unknown) =>
    raw.send(JSON.stringify({ jsonrpc: '2.0', id, method, params }));
  await once(raw, 'open');
  call(0, 'rpc.auth', { stage: '', payload: 'eve' });
  await once(raw, 'message');
  raw.on('message', (data) => refusals.push(JSON.parse(String(data)).error?.code));
  for (const junk of ['', '{', 'null', '[]', Buffer.from([255])]) raw.send(junk);
  for (const id of range(500)) call(id, 'rpc.stream', { method: 'room', params: { room: 'lobby' }, credit: 0 });
  await until(() => refusals.filter((code) => code === -32002).length === 400);
  raw.send('x'.repeat(20_000));
  expect((await once(raw, 'close'))[0]).toBe(1009);
  await expect(peer.enqueue('say', { room: 'lobby', text: 'still here' })).resolves.toEqual(expect.any(String));
});
