import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { type ConnectorStatus, type WebSocketConnection, WebSocketState } from 'rx-socket-connector';
import { acceptWebSocket, NodeWebSocketConnector } from 'rx-socket-connector/node';
import { filter, firstValueFrom, lastValueFrom, take } from 'rxjs';
import { WebSocketServer } from 'ws';

interface Ticker {
  readonly port: number;
  sockets(): number;
  kill(): void;
}

const startedAt = Date.now();
let tick = 0;

function say(who: string, what: string): void {
  console.log(`${((Date.now() - startedAt) / 1000).toFixed(1).padStart(4)}s  ${who.padEnd(9)} ${what}`);
}

async function startTicker(port: number): Promise<Ticker> {
  const server = new WebSocketServer({ host: '127.0.0.1', port, maxPayload: 1024 });
  server.on('connection', (socket, request) => {
    const client = acceptWebSocket(socket, request, { heartbeatIntervalMs: 30_000 });
    client.message$.subscribe((frame) => say('server', `got "${String(frame)}"`));
  });
  await once(server, 'listening');
  const timer = setInterval(() => {
    const message = `tick ${++tick}`;
    for (const socket of server.clients) socket.send(message);
  }, 300);
  const address = server.address();
  return {
    port: typeof address === 'object' && address ? address.port : port,
    sockets: () => server.clients.size,
    kill: () => {
      clearInterval(timer);
      for (const socket of server.clients) socket.terminate();
      server.close();
    },
  };
}

function describe({ state, attempt, retryAt, error }: ConnectorStatus): string {
  if (retryAt === undefined) return attempt ? `${state} (try ${attempt})` : state;
  return `${state} in ${Math.round((retryAt - Date.now()) / 1000)} s. ${error?.message ?? ''}`;
}

export async function runTour(): Promise<void> {
  let server = await startTicker(0);
  await using connector = new NodeWebSocketConnector(`ws://127.0.0.1:${server.port}`, {
    reconnectAttempts: 5,
    idleTimeoutMs: 1000,
  });
  connector.status$.subscribe((status) => say('connector', describe(status)));
  const reaches = (wanted: WebSocketState): Promise<unknown> =>
    firstValueFrom(connector.state$.pipe(filter((state) => state === wanted)));
  const join = async (name: string): Promise<WebSocketConnection> => {
    const connection = await connector.connect();
    connection.subscribe((message) => say(name, String(message)));
    return connection;
  };

  const [chat, prices, alerts] = await Promise.all([join('chat'), join('prices'), join('alerts')]);
  say('server', `${connector.activeVirtualConnections} virtual connections share ${server.sockets()} socket`);
  await lastValueFrom(chat.message$.pipe(take(2)));

  say('server', 'killed');
  server.kill();
  await reaches(WebSocketState.Reconnecting);
  say('chat', 'sends while offline, and the message waits');
  void chat.send('sent during the outage');
  await sleep(1500);
  server = await startTicker(server.port);
  say('server', 'restarted');
  await lastValueFrom(chat.message$.pipe(take(2)));

  for (const connection of [chat, prices, alerts]) connection.dispose();
  say('connector', 'every connection is disposed, so the socket idles out');
  await reaches(WebSocketState.Disconnected);
  server.kill();
}
