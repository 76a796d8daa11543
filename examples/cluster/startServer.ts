import { once } from 'node:events';
import { createPeer, type Peer, RpcError } from 'rx-socket-connector';
import { acceptWebSocket } from 'rx-socket-connector/node';
import { WebSocketServer } from 'ws';
import { z } from 'zod';
import { type ChatApi, chatMessage } from './api.js';
import { follow, type Log } from './Log.js';

const cursor = z.string().optional();

export interface ChatServer {
  /** Takes no more clients, lets the calls that are running finish, and sends every client on to another server. */
  close(): Promise<void>;
}

/** A server keeps nothing about a client but its socket, so any client may come back to any server. */
export async function startServer(log: Log, port: number): Promise<ChatServer> {
  const server = new WebSocketServer({ host: '127.0.0.1', port, maxPayload: 64 * 1024, backlog: 4096 });
  const peers = new Set<Peer<unknown, ChatApi>>();
  server.on('connection', (socket, request) => {
    const link = acceptWebSocket(socket, request, { heartbeatIntervalMs: 30_000, sendBufferBytes: 4 * 2 ** 20 });
    const peer = createPeer<unknown, ChatApi>(link, {
      strict: true,
      mapError: () => new RpcError(500, 'Something went wrong on the server'),
    });
    peer.perform('post', log.append, { schema: chatMessage });
    peer.performStream('follow', (_params, { after, signal }) => follow(log, cursor.parse(after), signal));
    peers.add(peer);
    peer.error$.subscribe({ next: (error) => console.error(error.message), complete: () => peers.delete(peer) });
  });
  await once(server, 'listening');
  return {
    async close(): Promise<void> {
      server.close();
      await Promise.all([...peers].map((peer) => peer.drain()));
    },
  };
}
