import { once } from 'node:events';
import { createPeer } from 'rx-socket-connector';
import { acceptWebSocket } from 'rx-socket-connector/node';
import { firstValueFrom, lastValueFrom } from 'rxjs';
import WebSocket from 'ws';
import ws7 from 'ws7';
import { range, record, until } from '../../../test/support/waiting.js';
import { withServers } from './withServers.js';

const { accept, afterTest } = withServers();
const call = (id: number, method: string) => JSON.stringify({ jsonrpc: '2.0', id, method });

/** Sends the frames, and resolves when the server has read them. */
async function send(client: WebSocket, ...frames: string[]) {
  for (const frame of frames) client.send(frame);
  client.ping();
  await once(client, 'pong');
}

test("calls that arrive before the peer exists reach handlers that are registered later in the peer's tick", async () => {
  const { client, end } = await accept();
  await send(client, call(1, 'first'), call(2, 'second'));
  const answers: unknown[] = [];
  client.on('message', (data) => answers.push(JSON.parse(String(data)).result));
  const peer = createPeer<any, any>(end);
  peer.perform('first', () => 'one');
  await Promise.resolve();
  peer.perform('second', () => 'two');
  await until(() => answers.length === 2);
  expect(answers).toEqual(['one', 'two']);
});

test('all listeners of the first tick get the kept frames before newer ones, and a later listener gets none', async () => {
  const { client, end } = await accept();
  await send(client, 'a', 'b');
  client.send('c');
  const listeners = [record(end.message$), record((await end.connect()).message$)];
  await until(() => listeners[0].values.length === 3);
  for (const { stop } of listeners) stop();
  await send(client, 'unheard');
  const late = record(end.message$);
  await send(client, 'd');
  expect([...listeners, late].map(({ values }) => values.join(''))).toEqual(['abc', 'abc', 'd']);
});

test.each([
  ['many frames', 5000, ''],
  ['large frames', 40, 'x'.repeat(100_000)],
])('past the limit, %s wait at the client and none is lost', async (_what, count, padding) => {
  const { client, socket, end, errors } = await accept();
  for (const n of range(count)) client.send(`${n} ${padding}`);
  await until(() => socket.isPaused);
  const seen = record(end.message$);
  await until(() => seen.values.length === count);
  expect([seen.values.map((text) => parseInt(text as string)), errors.values]).toEqual([range(count), []]);
});

test('kept calls are served no faster than the client reads their answers', async () => {
  const { client, socket, end, errors } = await accept({ sendBufferBytes: 2 ** 20 });
  await send(client, ...range(500).map((id) => call(id, 'get')));
  client.pause();
  const get = jest.fn(() => 'x'.repeat(100_000));
  createPeer<any, any>(end).perform('get', get);
  await until(() => socket.isPaused);
  expect(get.mock.calls.length).toBeLessThan(500);
  let results = 0;
  client.on('message', (data) => String(data).includes('"result"') && results++).resume();
  await until(() => results === 500);
  expect(errors.values).toEqual([]);
});

test.each([1, 5000])(
  'with no listener in time, %i frames are discarded with one error, and the socket stays',
  async (count) => {
    const { client, end, errors } = await accept({ timeoutMs: 50 });
    await send(client, ...range(count).map(String));
    await until(() => errors.values.length);
    await send(client, 'also discarded');
    const seen = record(end.message$);
    await send(client, 'heard');
    expect([seen.values, end.state]).toEqual([['heard'], 'connected']);
    expect(errors.values).toMatchObject([{ code: 'TIMEOUT', message: expect.stringContaining('Nothing listened') }]);
  },
);

test('heartbeats are answered while frames are kept', async () => {
  const { client } = await accept();
  client.send('kept');
  client.send('{"event":"heartbeat","ref":"1"}');
  expect(String((await once(client, 'message'))[0])).toContain('heartbeat_reply');
});

test('frames that a handshake did not read are kept too', async () => {
  const { client, end } = await accept({ handshake: async ({ message$ }) => void (await firstValueFrom(message$)) });
  const tcp = (client as any)._socket;
  tcp.cork();
  const sent = send(client, 'login', 'a', 'b');
  tcp.uncork();
  await sent;
  await send(client, 'c');
  const seen = record(end.message$);
  await until(() => seen.values.includes('c'));
  expect(seen.values).toEqual(['a', 'b', 'c']);
});

describe('if the client sends and closes before there is a listener', () => {
  async function sendAndClose() {
    const accepted = await accept();
    accepted.client.send('goodbye');
    accepted.client.close(1000);
    await once(accepted.socket, 'close');
    return accepted;
  }

  test('a listener that comes soon gets the frame, and then the close', async () => {
    const { end, errors } = await sendAndClose();
    const seen = record(end.message$);
    await lastValueFrom(end.state$);
    expect([seen.values, seen.completed, errors.values]).toEqual([['goodbye'], true, []]);
  });

  test('and none comes, the loss is reported and the connector is disposed', async () => {
    const { end, errors } = await sendAndClose();
    await lastValueFrom(end.state$);
    expect(errors.values).toMatchObject([{ message: expect.stringContaining('before it closed') }]);
  });
});

test('a server that turns the client away closes at once and reports nothing, even with reading paused', async () => {
  const { client, socket, end, errors } = await accept({ timeoutMs: 60_000 });
  for (const n of range(5000)) client.send(String(n));
  await until(() => socket.isPaused);
  const [[code]] = await Promise.all([once(client, 'close'), end.disconnect(1008)]);
  expect([code, errors.values]).toEqual([1008, []]);
});

test('a socket of ws 7, which cannot pause, reports BUFFER_FULL at the limit', async () => {
  const server = new ws7.Server({ host: '127.0.0.1', port: 0 });
  afterTest(() => server.close());
  await once(server, 'listening');
  const client = new WebSocket(`ws://127.0.0.1:${server.address().port}`);
  const [[socket, request]] = await Promise.all([once(server, 'connection'), once(client, 'open')]);
  const errors = record(acceptWebSocket(socket, request).error$);
  await send(client, ...range(2000).map(String));
  expect(errors.values).toMatchObject([{ code: 'BUFFER_FULL' }]);
});
