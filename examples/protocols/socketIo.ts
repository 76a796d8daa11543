// A client for a socket.io 4 server: events, acknowledgements, and rooms that are joined again after a reconnect.
// It leaves out other namespaces, binary attachments, HTTP polling, acknowledging the server's events, connection state
// recovery, and the server's `socket.disconnect()` (use `socket.disconnect(true)`, which closes the link).
// Rooms and errors are the application's own: here `join` and `leave` events, and an acknowledgement of `(error, result)`.
import { backoff, type Codec, createChannel, createRequester, multiplex, SocketError } from 'rx-socket-connector';
import { BrowserWebSocketConnector, type BrowserWebSocketOptions } from 'rx-socket-connector/browser';
import { filter, firstValueFrom, map, type Observable } from 'rxjs';

/** `type` is engine.io's digit, and then socket.io's. */
type Packet = { type: string; id?: number; data: unknown[] };
const [CONNECT, EVENT, ACK] = ['40', '42', '43'];

const codec: Codec = {
  encode: ({ type, id, data }: Packet) => `${type}${id ?? ''}${JSON.stringify(data)}`,
  decode: (frame): Packet => {
    const [, type = '', id, json] = /^(\d\d?)(\d*)(.*)/s.exec(String(frame)) ?? [];
    return { type, id: id ? Number(id) : undefined, data: json ? JSON.parse(json) : [] };
  },
};

export interface SocketIoClient {
  readonly connector: BrowserWebSocketConnector;
  emitWithAck(event: string, ...args: unknown[]): Promise<unknown>;
  /** The arguments of each such event. */
  on(event: string): Observable<unknown[]>;
  /** The first argument of each event that has the room's name. */
  room(name: string): Observable<unknown>;
}

export function socketIo(origin: string, auth: object, options?: BrowserWebSocketOptions): SocketIoClient {
  const connector = new BrowserWebSocketConnector(`${origin}/socket.io/?EIO=4&transport=websocket`, {
    reconnectAfterMs: backoff(),
    answerPing: (frame) => (frame === '2' ? '3' : undefined),
    heartbeatPayload: null, // Only the server may ping. It does so every 25 s, and 40 s of silence is a dead link.
    handshake: async (connection) => {
      await firstValueFrom(connection.message$); // engine.io's greeting
      await connection.send(CONNECT + JSON.stringify(auth));
      const reply = String(await firstValueFrom(connection.message$));
      if (!reply.startsWith(CONNECT)) throw new SocketError('AUTH_FAILED', reply.slice(2));
    },
    ...options,
  });
  const channel = createChannel<Packet, Packet>(connector, { codec });
  const request = createRequester(channel, {
    replyTo: ({ type, id }) => type === ACK && id,
    error: ({ data }) => data[0],
  });
  const emitWithAck = async (...data: unknown[]): Promise<unknown> =>
    (await request((id) => ({ type: EVENT, id, data }))).data[1];
  const topic = multiplex(channel, {
    key: ({ type, data }) => (type === EVENT ? String(data[0]) : undefined),
    join: (room: string) => emitWithAck('join', room),
    leave: (room) => emitWithAck('leave', room),
  });
  const on = (event: string): Observable<unknown[]> =>
    channel.message$.pipe(
      filter(({ type, data }) => type === EVENT && data[0] === event),
      map(({ data }) => data.slice(1)),
    );
  return { connector, emitWithAck, on, room: (name) => topic(name).pipe(map(({ data }) => data[1])) };
}
