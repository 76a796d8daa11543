import { once } from 'node:events';
import { createPeer } from 'rx-socket-connector';
import { acceptWebSocket } from 'rx-socket-connector/node';
import { WebSocketServer } from 'ws';
import { z } from 'zod';
import { type ChatApi, chatMessage } from './api.js';
import { follow, type Log } from './Log.js';

const cursor = z.string().optional();

/** A server keeps nothing about a client but its socket, so any client may come back to any server. */
export async function startServer(log: Log, port: number): Promise<WebSocketServer> {
  const server = new WebSocketServer({ host: '127.0.0.1', port, maxPayload: 64 * 1024, backlog: 4096 });
  server.on('connection', (socket, request) => {
    const link = acceptWebSocket(socket, request, { heartbeatIntervalMs: 30_000, sendBufferBytes: 4 * 2 ** 20 });
    const peer = createPeer<unknown, ChatApi>(link, { strict: true });
    peer.perform('post', log.append, { schema: chatMessage });
    peer.performStream('follow', (_params, { after, signal }) => follow(log, cursor.parse(after), signal));
  });
  await once(server, 'listening');
  return server;
}
