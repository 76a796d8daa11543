// `npm run bench:scaling`: the cluster example's server with 1,000 and 10,000 clients. See docs/scaling.md.
import type { ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { backoff, createPeer, WebSocketState } from 'rx-socket-connector';
import { NodeWebSocketConnector } from 'rx-socket-connector/node';
import type { ChatApi } from '../examples/cluster/api.js';
import { median, printHeader, printRow, rounded } from './figures.js';
import { compile, finish, freePort, nextMessage, start } from './processes.js';
import type { ServerReport } from './scalingServer.js';
import { Tally } from './Workload.js';

const RESTARTS = 5;
const POSTS = 50;

async function serve(kind: string, port: number): Promise<ChildProcess> {
  const server = start('scalingServer', [kind, port]);
  await nextMessage(server);
  return server;
}

function report(server: ChildProcess): Promise<ServerReport> {
  server.send('report');
  return nextMessage(server) as Promise<ServerReport>;
}

async function until(condition: () => boolean): Promise<void> {
  for (const deadline = Date.now() + 120_000; !condition(); await sleep(20)) {
    if (Date.now() > deadline) throw new Error('The clients did not all connect. Is `ulimit -n` above 10,100?');
  }
}

/** Clients that each follow the chat. */
class Crowd implements AsyncDisposable {
  readonly tally = new Tally();
  readonly connectors: NodeWebSocketConnector[] = [];

  get connected(): number {
    return this.connectors.filter(({ state }) => state === WebSocketState.Connected).length;
  }

  async grow(size: number, port: number): Promise<void> {
    while (this.connectors.length < size) {
      const connector = new NodeWebSocketConnector(`ws://127.0.0.1:${port}`, { reconnectAfterMs: backoff() });
      const feed = createPeer<ChatApi>(connector).stream('follow', [], { resume: true });
      feed.subscribe({ next: () => this.tally.add(1), error: () => undefined });
      if (this.connectors.push(connector) % 250 === 0) await until(() => this.connected === this.connectors.length);
    }
    await sleep(500);
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await Promise.all(this.connectors.map((connector) => connector.disposeAsync()));
  }
}

compile();
printHeader('server', 'clients', 'heap a client', 'resident a client');
for (const kind of ['bare ws', 'cluster example']) {
  const port = await freePort();
  const server = await serve(kind, port);
  await using crowd = new Crowd();
  const empty = await report(server);
  for (const size of [1000, 10_000]) {
    await crowd.grow(size, port);
    const { heap, resident } = await report(server);
    const each = (bytes: number): string => `${rounded(bytes / size / 1000)} kB`;
    printRow(kind, rounded(size), each(heap - empty.heap), each(resident - empty.resident));
  }
  await finish(server);
}

const port = await freePort();
let server = await serve('cluster example', port);
await using crowd = new Crowd();
await crowd.grow(10_000, port);
const half: number[] = [];
const all: number[] = [];
for (let restart = 0; restart < RESTARTS; restart++) {
  // Long enough for each client's count of tries to reset.
  await sleep(5500);
  const killedAt = performance.now();
  server.kill('SIGKILL');
  await once(server, 'exit');
  server = await serve('cluster example', port);
  for (const [share, seconds] of [
    [5000, half],
    [10_000, all],
  ] as const) {
    await until(() => crowd.connected >= share);
    seconds.push((performance.now() - killedAt) / 1000);
  }
}
printHeader('10,000 clients', 'median', 'spread');
for (const [what, seconds] of [
  ['half back after SIGKILL', half],
  ['all back', all],
] as const) {
  printRow(
    what,
    `${rounded(median(seconds), 2)} s`,
    `${rounded(Math.min(...seconds), 2)} to ${rounded(Math.max(...seconds), 2)}`,
  );
}

await sleep(500);
await using author = new NodeWebSocketConnector(`ws://127.0.0.1:${port}`);
const before = await report(server);
for (let post = 0; post < POSTS; post++) {
  await Promise.all([
    crowd.tally.expect(10_000),
    createPeer<ChatApi>(author).call('post', { from: 'ann', text: 'hello' }),
  ]);
}
const busyMicroseconds = (await report(server)).busyMicroseconds - before.busyMicroseconds;
printRow("server's CPU a delivery", `${rounded(busyMicroseconds / POSTS / 10_000, 2)} µs`, '');
await finish(server);
