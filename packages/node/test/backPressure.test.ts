import { once } from 'node:events';
import { createPeer } from 'rx-socket-connector';
import { acceptWebSocket } from 'rx-socket-connector/node';
import WebSocket from 'ws';
import { startWsServer } from '../../../test/support/servers.js';
import { nextTask, range, record, until } from '../../../test/support/waiting.js';

let host: Awaited<ReturnType<typeof startWsServer>>;
beforeEach(async () => (host = await startWsServer()));
afterEach(() => host.stop());

/** A client that has asked for far more than the send buffer holds, and is not reading. */
async function backedUp() {
  const client = new WebSocket(host.url);
  const [[socket, request]] = await Promise.all([once(host.server, 'connection'), once(client, 'open')]);
  const end = acceptWebSocket(socket, request, { sendBufferBytes: 2 ** 20 });
  const served: number[] = [];
  createPeer<any, any>(end).perform('get', ([n]: any) => (served.push(n), 'x'.repeat(100_000)));
  client.pause();
  for (const id of range(500)) client.send(JSON.stringify({ jsonrpc: '2.0', id, method: 'get', params: [id] }));
  await until(() => socket.isPaused);
  await nextTask();
  return { client, socket, end, served, errors: record(end.error$) };
}

test('an accepted socket stops reading while its answers are backed up, and so drops none', async () => {
  const { client, served, errors } = await backedUp();
  expect(served.length).toBeLessThan(500);
  const answers: any[] = [];
  client.on('message', (data) => answers.push(JSON.parse(String(data)))).resume();
  await until(() => answers.length === 500);
  expect([answers.filter(({ result }) => result).map(({ id }) => id), errors.values]).toEqual([range(500), []]);
});

test('it reads again in order to close', async () => {
  const { client, end } = await backedUp();
  const closing = end.disconnect(1012);
  client.resume();
  const [[code]] = await Promise.all([once(client, 'close'), closing]);
  expect(code).toBe(1012);
});

test('a feed that it pushes never stops its reading', async () => {
  const client = new WebSocket(host.url);
  const [[socket, request]] = await Promise.all([once(host.server, 'connection'), once(client, 'open')]);
  const end = acceptWebSocket(socket, request, { sendBufferBytes: 2 ** 20 });
  const seen = record(end.message$);
  client.pause();
  for (const text of ['hello', 'stop']) {
    for (const frame of range(200).map(() => 'x'.repeat(100_000))) void end.send(frame);
    client.send(text);
    await until(() => seen.values.includes(text));
  }
  expect(socket.isPaused).toBe(false);
});
