import { Redis } from 'ioredis';
import { backoff, createPeer, type Peer } from 'rx-socket-connector';
import { NodeWebSocketConnector } from 'rx-socket-connector/node';
import { firstValueFrom, take, toArray } from 'rxjs';
import { type ChatApi, HISTORY_GONE } from '../examples/cluster/api.js';
import { MemoryLog } from '../examples/cluster/MemoryLog.js';
import { type Ports, Stack } from '../examples/cluster/Stack.js';
import { startServer } from '../examples/cluster/startServer.js';
import { describeWith, findAll } from './support/programs.js';
import { Relay } from './support/Relay.js';
import { freePort } from './support/servers.js';
import { failureOf, nextTask, range, until } from './support/waiting.js';

const cleanUps: (() => unknown)[] = [];
afterEach(async () => {
  for (const cleanUp of cleanUps.splice(0).reverse()) await cleanUp();
});

function join(url: string) {
  const connector = new NodeWebSocketConnector(url, { reconnectAfterMs: backoff({ initialMs: 20, maxMs: 200 }) });
  cleanUps.push(() => connector.disposeAsync());
  return { connector, peer: createPeer<ChatApi>(connector) };
}

/** What both logs must do, given a history of three. `other` is on another server, where there is one. */
async function checkLog(peer: Peer<ChatApi>, other: Peer<ChatApi>) {
  const post = (via: Peer<ChatApi>, text: string) => via.enqueue('post', { from: 'ann', text }, { id: text });
  const read = async (count: number, after?: unknown) =>
    (await firstValueFrom(other.stream('follow', [], { after }).pipe(take(count), toArray()))).map(({ text }) => text);
  const live = read(1);
  const first = await post(peer, 'a');
  expect([await post(other, 'a'), await live]).toEqual([first, ['a']]);
  const cursors = [];
  for (const text of ['b', 'c', 'd', 'e']) cursors.push(await post(peer, text));
  expect([await read(3), await read(2, cursors[1])]).toEqual([
    ['c', 'd', 'e'],
    ['d', 'e'],
  ]);
  expect(await failureOf(read(1, 'nonsense'))).toMatchObject({ code: HISTORY_GONE });
  return () => failureOf(read(1, first));
}

test('the in-memory log drops a repeat, resumes from a cursor, and refuses one older than its history', async () => {
  const port = await freePort();
  const server = await startServer(new MemoryLog(3), port);
  cleanUps.push(() => server.close());
  const readTrimmed = await checkLog(join(`ws://127.0.0.1:${port}`).peer, join(`ws://127.0.0.1:${port}`).peer);
  expect(await readTrimmed()).toMatchObject({ code: HISTORY_GONE });
});

describeWith(
  findAll('redis-server')[0] && findAll('nginx')[0],
  'redis-server nginx-light',
  'behind nginx, on Redis',
  () => {
    const [CLIENTS, ROUNDS, EACH_ROUND] = [50, 16, 25];
    const TOTAL = CLIENTS * ROUNDS * EACH_ROUND;

    async function startStack(env = {}) {
      const [nginx, redis, ...servers] = await Promise.all(range(4).map(freePort));
      const ports = { nginx, redis, servers } as unknown as Ports;
      const stack = new Stack(ports, env);
      cleanUps.push(() => stack.stop());
      await stack.start();
      const admin = new Redis(redis, '127.0.0.1');
      cleanUps.push(() => admin.disconnect());
      return { stack, ports, admin };
    }

    /** Each round, every client posts a burst; with those in flight a server is killed, and then every link is cut. */
    async function storm(reliable: boolean) {
      const { stack, ports, admin } = await startStack();
      const relay = new Relay(ports.nginx);
      const url = await relay.start();
      cleanUps.push(() => relay.stop());
      const clients = range(CLIENTS).map(() => ({ ...join(url), seen: [] as number[], posted: 0 }));
      for (const { peer, seen } of clients) {
        peer
          .stream('follow', [], { resume: reliable })
          .subscribe({ next: ({ text }) => seen.push(Number(text)), error: () => 0 });
      }
      await Promise.all(clients.map(({ connector }) => connector.connect()));
      const posts: Promise<unknown>[] = [];
      for (const round of range(ROUNDS)) {
        await until(() => clients.every(({ connector }) => connector.state === 'connected'), 60_000);
        const victim = ports.servers[round % 2];
        for (const [sender, client] of clients.entries()) {
          for (let count = 0; count < EACH_ROUND; count++) {
            const message = { from: `client ${sender}`, text: String(sender * TOTAL + client.posted++) };
            posts.push(
              (reliable ? client.peer.enqueue('post', message) : client.peer.call('post', message)).catch(
                () => 'failed',
              ),
            );
          }
        }
        for (let turn = 0; turn < (round % 4) * 3; turn++) await nextTask();
        await stack.kill(victim);
        relay.cut();
        await stack.startServer(victim);
      }
      const failed = (await Promise.all(posts)).filter((outcome) => outcome === 'failed').length;
      return { clients, failed, admin, logged: await admin.xlen('{chat}:log') };
    }

    test('through 16 kills and cuts, 50 clients each see all 20,000 messages once, in one order', async () => {
      const { clients, failed, logged, admin } = await storm(true);
      expect([failed, logged]).toEqual([0, 20_000]);
      await until(() => clients.every(({ seen }) => seen.length >= TOTAL), 120_000);
      const order = clients[0].seen;
      expect(clients.filter(({ seen }) => seen.join() !== order.join())).toHaveLength(0);
      for (const sender of range(CLIENTS)) {
        expect(order.filter((n) => Math.floor(n / TOTAL) === sender).map((n) => n % TOTAL)).toEqual(
          range(ROUNDS * EACH_ROUND),
        );
      }
      // Two for each server, and the test's own.
      expect(await admin.info('clients')).toContain('connected_clients:5\r');
    }, 400_000);

    test('as a control, the same run with plain calls and no resume loses messages', async () => {
      const { clients, failed, logged } = await storm(false);
      expect(failed).toBeGreaterThan(0);
      expect(logged).toBeLessThan(TOTAL);
      for (const { seen } of clients) expect(seen.length).toBeLessThan(logged);
    }, 400_000);

    test('the Redis log drops a repeat that comes by another server, and refuses a cursor older than its history', async () => {
      const { stack, ports } = await startStack({ HISTORY: '3' });
      const [one, two] = ports.servers.map((port) => join(`ws://127.0.0.1:${port}`));
      const readTrimmed = await checkLog(one.peer, two.peer);
      // A server may still have in memory what Redis has trimmed.
      await stack.kill(ports.servers[1]);
      await stack.startServer(ports.servers[1]);
      expect(await readTrimmed()).toMatchObject({ code: HISTORY_GONE });
    }, 90_000);
  },
);
