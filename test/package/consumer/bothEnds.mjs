// What leans on the runtime's own sockets: bytes, pings, back-pressure and close codes.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createPeer, stagedLogin } from 'rx-socket-connector';
import { acceptWebSocket, NodeWebSocketConnector } from 'rx-socket-connector/node';
import { firstValueFrom, range, toArray } from 'rxjs';
import { WebSocketServer } from 'ws';

const server = new WebSocketServer({ host: '127.0.0.1', port: 0 });
let served;
server.on('connection', (socket, request) => {
  const link = acceptWebSocket(socket, request);
  link.message$.subscribe((frame) => typeof frame === 'string' || link.send(frame));
  served = createPeer(link, { authenticate: (_stage, identity) => ({ identity }) });
  served.perform('me', (_params, { identity }) => identity);
  served.performStream('count', () => range(3000));
});
await once(server, 'listening');

const connector = new NodeWebSocketConnector(`ws://127.0.0.1:${server.address().port}`, {
  handshake: stagedLogin((auth) => auth('name', 'é')),
  heartbeatIntervalMs: 60_000,
  keepAliveMs: 10,
});
const peer = createPeer(connector);
assert.equal(await peer.enqueue('me'), 'é');
assert.equal((await firstValueFrom(peer.stream('count').pipe(toArray()))).length, 3000);

const bytes = new Uint8Array(2 ** 21).fill(255);
for (let round = 0; round < 3; round++) {
  const [echo] = await Promise.all([firstValueFrom(connector.message$), connector.send(bytes)]);
  assert.equal(Buffer.compare(echo, bytes), 0);
}

const lost = firstValueFrom(connector.message$).catch((error) => error.closeCode);
await served.drain();
assert.equal(await lost, 1012);
await connector.disposeAsync();
server.close();
console.log('ok');
