import { createPeer } from 'rx-socket-connector';
import type { AcceptOptions } from 'rx-socket-connector/node';
import { range, until } from '../../../test/support/waiting.js';
import { withServers } from './withServers.js';

const { accept, afterTest } = withServers();

/** A client that has asked for far more than the buffers hold, and is not reading. The server has paused. */
async function backedUp(options: AcceptOptions, answerLength: number, count: number) {
  const accepted = await accept({
    sendBufferBytes: 2 ** 20,
    heartbeatIntervalMs: 200,
    heartbeatTimeoutMs: 800,
    ...options,
  });
  const { client, socket, end } = accepted;
  createPeer<any, any>(end).perform('get', () => 'x'.repeat(answerLength));
  client.pause();
  for (const id of range(count)) client.send(JSON.stringify({ jsonrpc: '2.0', id, method: 'get' }));
  await until(() => socket.isPaused);
  return accepted;
}

function every(intervalMs: number, task: () => void) {
  const timer = setInterval(task, intervalMs);
  afterTest(() => clearInterval(timer));
}

/**
 * Makes a paused client read `bytes` every 20 ms, and resolves after 150 such reads. That is three heartbeat limits.
 */
async function readSlowly(client: any, bytes: number) {
  let reads = 0;
  every(20, () => {
    const tcp = client._socket;
    if (!tcp.read(bytes)) tcp.read();
    reads++;
  });
  await until(() => reads >= 150, 25_000);
}

test("a paused server keeps a client that reads too slowly for the kernel's buffer to show it, but answers pings", async () => {
  const { client, errors, end } = await backedUp({}, 50_000, 400);
  await readSlowly(client, 12_000);
  expect([errors.values, end.state]).toEqual([[], 'connected']);
});

test('a paused server keeps a client that is partway through one huge answer, and so cannot answer a ping', async () => {
  const { client, errors, end } = await backedUp({ sendBufferBytes: 2 ** 26 }, 40e6, 2);
  await readSlowly(client, 150_000);
  expect([errors.values, end.state]).toEqual([[], 'connected']);
});

test.each([
  ['is silent', () => undefined],
  ['goes on pinging', (client: any) => client.ping()],
  ['goes on sending', (client: any) => client.send('{}')],
])('a paused server drops a client that has stopped reading and %s', async (_what, act) => {
  const { client, errors } = await backedUp({}, 50_000, 400);
  every(20, () => act(client));
  await until(() => errors.values.length);
  expect(errors.values[0]).toMatchObject({ code: 'TIMEOUT' });
});

test('a paused server reads only a bounded amount ahead', async () => {
  const { client, socket, errors } = await backedUp({ heartbeatIntervalMs: 1500, heartbeatTimeoutMs: 20 }, 50_000, 400);
  for (const frame of range(200).map(() => 'x'.repeat(100_000))) client.send(frame);
  let bytesRead = 0;
  await until(() => errors.values.length || ((bytesRead = socket._socket.bytesRead), false));
  expect(bytesRead).toBeLessThan(2 * 2 ** 20);
});
