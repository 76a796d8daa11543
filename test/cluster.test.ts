import { spawn } from 'node:child_process';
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
import { freePort, stopProcess } from './support/servers.js';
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

test('a chat whose server restarts with its log in memory says that history was lost, and carries on', async () => {
  const port = await freePort();
  let server = await startServer(new MemoryLog(10), port);
  const chat = spawn(process.execPath, [
    '--import',
    'tsx',
    'examples/cluster/chat.ts',
    'ann',
    `ws://127.0.0.1:${port}`,
  ]);
  cleanUps.push(() => stopProcess(chat).then(() => server.close()));
  let output = '';
  for (const stream of [chat.stdout, chat.stderr]) stream.on('data', (text) => (output += text));
  chat.stdin.write('before\n');
  await until(() => output.includes('ann: before'));
  await server.close();
  server = await startServer(new MemoryLog(10), port);
  chat.stdin.write('after\n');
  await until(() => output.includes('ann: after'));
  expect([output.includes('history was lost'), chat.exitCode]).toEqual([true, null]);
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

    type Trouble = (
      scene: Awaited<ReturnType<typeof startStack>> & { relay: Relay; victim: number; round: number },
    ) => Promise<unknown>;

    const crash: Trouble = async ({ stack, relay, victim }) => {
      await stack.kill(victim);
      relay.cut();
      await stack.startServer(victim);
    };
    const deploy: Trouble = async ({ stack, victim }) => {
      await stack.kill(victim, 'SIGTERM');
      await stack.startServer(victim);
    };
    /** Redis breaks off its blocked reads, or is a replica for as long as it takes to refuse some writes. */
    const failOver: Trouble = async ({ admin, round }) => {
      const refused = async () => /errorstat_READONLY:count=(\d+)/.exec(await admin.info('errorstats'))?.[1];
      if (round % 2) {
        const clients = (await admin.client('LIST')) as string;
        for (const [, id] of clients.matchAll(/^id=(\d+) .*cmd=xread/gm))
          await admin.call('CLIENT', 'UNBLOCK', id, 'ERROR');
        return;
      }
      const before = await refused();
      await admin.replicaof('127.0.0.1', await freePort());
      await until(async () => (await refused()) !== before);
      await admin.replicaof('NO', 'ONE');
    };

    /** Each round, every client posts a burst, and the trouble comes with those in flight. */
    async function storm(reliable: boolean, trouble = crash, rounds = ROUNDS) {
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
      for (const round of range(rounds)) {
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
        await trouble({ stack, ports, admin, relay, victim, round });
      }
      const failed = (await Promise.all(posts)).filter((outcome) => outcome === 'failed').length;
      return { clients, failed, admin, logged: await admin.xlen('{chat}:log') };
    }

    async function expectAllInOneOrder({ clients, failed, logged }: Awaited<ReturnType<typeof storm>>, total: number) {
      expect([failed, logged]).toEqual([0, total]);
      await until(() => clients.every(({ seen }) => seen.length >= total), 120_000);
      const order = clients[0].seen;
      expect(clients.filter(({ seen }) => seen.join() !== order.join())).toHaveLength(0);
      for (const sender of range(CLIENTS)) {
        expect(order.filter((n) => Math.floor(n / TOTAL) === sender).map((n) => n % TOTAL)).toEqual(
          range(total / CLIENTS),
        );
      }
    }

    test('through 6 rolling deploys nothing is lost or doubled, and clients are sent on with 1012', async () => {
      const outcome = await storm(true, deploy, 6);
      await expectAllInOneOrder(outcome, 7500);
      const closes = await Promise.all(outcome.clients.map(({ connector }) => firstValueFrom(connector.status$)));
      expect(closes.map(({ lastClose }) => lastClose?.code)).toEqual(range(CLIENTS).map(() => 1012));
    }, 200_000);

    test('through Redis failovers nothing is lost or doubled, and no client is even dropped', async () => {
      const outcome = await storm(true, failOver, 4);
      await expectAllInOneOrder(outcome, 5000);
      const closes = await Promise.all(outcome.clients.map(({ connector }) => firstValueFrom(connector.status$)));
      expect(closes.filter(({ lastClose }) => lastClose)).toEqual([]);
    }, 200_000);

    test('through 16 kills and cuts, 50 clients each see all 20,000 messages once, in one order', async () => {
      const outcome = await storm(true);
      const { admin } = outcome;
      await expectAllInOneOrder(outcome, 20_000);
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
