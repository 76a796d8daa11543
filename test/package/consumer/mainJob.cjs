// The main job as a user would write it. It must print its line, and then let Node exit by itself.
const { once } = require('node:events');
const { firstValueFrom } = require('rxjs');
const { WebSocketServer } = require('ws');

module.exports = async function mainJob({ backoff, createPeer }, { acceptWebSocket, NodeWebSocketConnector }) {
  const server = new WebSocketServer({ host: '127.0.0.1', port: 0 });
  server.on('connection', (socket, request) =>
    createPeer(acceptWebSocket(socket, request)).perform('add', ([a, b]) => a + b),
  );
  await once(server, 'listening');
  const url = `ws://127.0.0.1:${server.address().port}`;

  const connector = new NodeWebSocketConnector(url, {
    reconnectAfterMs: backoff({ initialMs: 10 }),
    heartbeatIntervalMs: 60_000,
  });
  const [one, two] = await Promise.all([connector.connect(), connector.connect()]);
  const first = await createPeer(one).call('add', [1, 2]);
  const sockets = server.clients.size;
  for (const socket of server.clients) socket.terminate();
  await firstValueFrom(connector.error$);
  console.log(sockets, first, await createPeer(two).call('add', [3, 4]));
  await connector.disposeAsync();

  // Neither a connector that idles out nor one disposed in a retry wait keeps the process alive.
  await createPeer(new NodeWebSocketConnector(url, { idleTimeoutMs: 10 })).call('add', [0, 0]);
  await new Promise((closed) => server.close(closed));
  const retrying = new NodeWebSocketConnector(url, { reconnectAfterMs: () => 3_600_000 });
  retrying.message$.subscribe();
  await firstValueFrom(retrying.error$);
  await retrying.disposeAsync();
};
