// Clients with a large backlog and many streams, behind a slow link, while the servers are replaced one by one.
// The servers have the limits that docs/serving.md recommends. Set SOAK_CLIENTS=50 for the long version.
import { randomBytes } from 'node:crypto';
import { connect, createServer, type Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { backoff, createPeer, createRpcClient, deduplicate, stagedLogin, withCursor } from 'rx-socket-connector';
import { acceptWebSocket, NodeWebSocketConnector } from 'rx-socket-connector/node';
import { listen, startWsServer } from './support/servers.js';
import { range, until } from './support/waiting.js';

const CLIENTS = Number(process.env.SOAK_CLIENTS ?? 2);
const [CALLS, STREAMS, ITEMS] = [3000, 30, 8];
const BYTES_PER_MS = 2000;
const TIME_LIMIT_MS = 60_000 + CLIENTS * 15_000;
const chunk = randomBytes(32_000).toString('base64');

const saved = range(CLIENTS).map(() => [] as number[]);
const serverErrors: string[] = [];
/** All servers share this, as they would share a database. */
const save = deduplicate(
  async ({ n }: any, { identity }: any) => {
    saved[identity].push(n);
    await sleep(5);
    return n;
  },
  { remember: CLIENTS * CALLS },
);

async function startServer() {
  const host = await startWsServer({ maxPayload: 16 * 1024, perMessageDeflate: true });
  const peers: { drain(): Promise<void> }[] = [];
  host.server.on('connection', (socket, request) => {
    const link = acceptWebSocket(socket, request, { heartbeatIntervalMs: 30_000, sendBufferBytes: 2 ** 20 });
    const peer = createPeer<any, any>(link, {
      authenticate: (_stage, identity) => ({ identity }),
      loginTimeoutMs: 10_000,
      maxInFlight: 100,
    });
    peer.perform('save', save);
    peer.performStream('file', async function* (_params: unknown, { after = -1 }: any) {
      for (let n = after + 1; n < ITEMS; n++) yield withCursor(n, { n, chunk });
    });
    peer.error$.subscribe(({ message }) => serverErrors.push(message));
    peers.push(peer);
  });
  const shutDown = () => Promise.all(peers.map((peer) => peer.drain())).then(host.stop);
  return { port: host.port, shutDown };
}

/** Copies bytes at a limited rate, and stops reading meanwhile, so that the sender's buffers fill. */
function copySlowly(from: Socket, to: Socket) {
  from.on('data', (data) => {
    to.write(data);
    from.pause();
    setTimeout(() => from.resume(), data.length / BYTES_PER_MS);
  });
  from.on('error', () => undefined).on('close', () => to.destroySoon());
}

test(
  `${CLIENTS} clients with a backlog and ${STREAMS} streams each lose, double and are refused nothing in a deploy`,
  async () => {
    const servers = [await startServer(), await startServer()];
    let dials = 0;
    const balancer = createServer((client) => {
      const server = connect(servers[dials++ % servers.length].port, '127.0.0.1');
      copySlowly(client, server);
      copySlowly(server, client);
    });
    const url = `ws://127.0.0.1:${await listen(balancer)}`;
    const connectors = range(CLIENTS).map(
      (user) =>
        new NodeWebSocketConnector(url, {
          handshake: stagedLogin((auth) => auth('token', user)),
          reconnectAfterMs: backoff({ initialMs: 50 }),
          socketOptions: { perMessageDeflate: true },
        }),
    );

    async function work(connector: NodeWebSocketConnector) {
      const client = createRpcClient<any>(connector);
      const read = async () => {
        const items = [];
        for await (const item of client.stream('file', [], { resume: true }) as AsyncIterable<any>) {
          items.push(item.chunk === chunk && item.n);
        }
        return items;
      };
      const streams = Promise.all(range(STREAMS).map(read));
      const answers = Promise.all(range(CALLS).map((n) => client.enqueue('save', { n, text: 'x'.repeat(2000) })));
      return Promise.all([answers, streams]);
    }

    async function deploy() {
      for (const index of range(servers.length)) {
        const savedSoFar = () => saved.reduce((sum, { length }) => sum + length, 0);
        await until(() => savedSoFar() > ((index + 1) * CLIENTS * CALLS) / 4, TIME_LIMIT_MS);
        const old = servers[index];
        servers[index] = await startServer();
        await old.shutDown();
      }
    }

    try {
      const [results] = await Promise.all([Promise.all(connectors.map(work)), deploy()]);
      expect(results).toEqual(range(CLIENTS).map(() => [range(CALLS), range(STREAMS).map(() => range(ITEMS))]));
      expect(saved).toEqual(range(CLIENTS).map(() => range(CALLS)));
      expect(serverErrors).toEqual([]);
      expect(dials).toBeGreaterThan(CLIENTS);
    } finally {
      await Promise.all(connectors.map((connector) => connector.disposeAsync()));
      await Promise.all(servers.map(({ shutDown }) => shutDown()));
      balancer.close();
    }
  },
  TIME_LIMIT_MS,
);
