// `npm run example:rpc`: a login, a call, a stream and a cancel, on one socket that also carries a topic feed.
import { once } from 'node:events';
import type { AddressInfo } from 'node:net';
import { acceptWebSocket } from 'rx-socket-connector/node';
import { WebSocketServer } from 'ws';
import { runClient } from './client.js';
import { serveFeed, serveRpc } from './server.js';

const server = new WebSocketServer({ host: '127.0.0.1', port: 0, maxPayload: 64 * 1024 });
server.on('connection', (socket, request) => {
  console.log('server: a socket opened');
  const link = acceptWebSocket(socket, request, { heartbeatIntervalMs: 30_000 });
  serveRpc(link);
  serveFeed(link);
});
await once(server, 'listening');
await runClient(`ws://127.0.0.1:${(server.address() as AddressInfo).port}`);
server.close();
