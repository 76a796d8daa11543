import { type Cursored, createPeer, type Handler, notifyAll, type Peer, RpcError } from 'rx-socket-connector';
import { acceptWebSocket } from 'rx-socket-connector/node';
import { WebSocketServer } from 'ws';
import { z } from 'zod';

export type Message = { from: string; text: string };

export interface ServerApi {
  say: { request: { room: string; text: string }; response: string };
  room: { request: { room: string }; stream: Message };
  online: { request: []; response: string[] };
}

export interface ClientApi {
  presence: { request: { user: string; online: boolean } };
}

/** A room's messages, kept outside the server so that they outlive it. */
export interface Room {
  /** Adds a message once for each `context.messageId`. */
  append: Handler<Message, string>;
  follow(after: string | undefined, signal: AbortSignal): AsyncIterable<Cursored<Message>>;
}

const roomName = z.object({ room: z.string().max(64) });
const saying = roomName.extend({ text: z.string().max(2000) });
const cursor = z.string().max(64).optional();

/** Returns the means to shut down. */
export function serveRooms(
  port: number,
  rooms: Map<string, Room>,
  userOf: (token: unknown) => Promise<string>,
): () => Promise<unknown> {
  const peers = new Set<Peer<ClientApi, ServerApi, string>>();
  const socketsOf = new Map<string, number>();

  function count(user: string | undefined, change: number): void {
    if (user === undefined) return;
    const before = socketsOf.get(user) ?? 0;
    if (before + change) socketsOf.set(user, before + change);
    else socketsOf.delete(user);
    if (!before || !socketsOf.has(user)) notifyAll(peers, 'presence', { user, online: !before });
  }

  function find(name: string): Room {
    const room = rooms.get(name);
    if (!room) throw new RpcError(404, 'There is no such room');
    return room;
  }

  const server = new WebSocketServer({ host: '127.0.0.1', port, maxPayload: 16 * 1024 });
  server.on('connection', (socket, request) => {
    const link = acceptWebSocket(socket, request, { heartbeatIntervalMs: 30_000, sendBufferBytes: 2 ** 20 });
    const peer = createPeer<ClientApi, ServerApi, string>(link, {
      authenticate: async (_stage, token) => ({ identity: await userOf(token) }),
      loginTimeoutMs: 10_000,
      maxInFlight: 100,
      mapError: () => new RpcError(500, 'Something went wrong'),
    });

    peer.perform('say', ({ room, text }, context) => find(room).append({ from: context.identity, text }, context), {
      schema: saying,
    });
    peer.performStream('room', ({ room }, { after, signal }) => find(room).follow(cursor.parse(after), signal), {
      schema: roomName,
    });
    peer.perform('online', () => [...socketsOf.keys()]);

    let user: string | undefined;
    peer.identity$.subscribe((identity) => {
      count(user, -1);
      count((user = identity), 1);
    });
    peers.add(peer);
    peer.error$.subscribe({ next: ({ message }) => console.error(message), complete: () => peers.delete(peer) });
  });

  return () => {
    server.close();
    return Promise.all([...peers].map((peer) => peer.drain()));
  };
}
