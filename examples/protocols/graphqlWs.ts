// A client for a graphql-ws server: queries and mutations, which are sent once, and subscriptions, which are renewed.
// It leaves out `@defer` and `@stream` in a query, cancelling a query, and the older `subscriptions-transport-ws`.
import { backoff, createChannel, createRequester, multiplex } from 'rx-socket-connector';
import { BrowserWebSocketConnector, type BrowserWebSocketOptions } from 'rx-socket-connector/browser';
import { firstValueFrom, map, type Observable } from 'rxjs';

type Operation = { query: string; variables?: object };
type Result = { data?: Record<string, unknown> | null; errors?: { message: string }[] };
type Out = { type: 'subscribe'; id: string; payload: Operation } | { type: 'complete'; id: string };
type In = { type: 'next' | 'error' | 'complete'; id: string; payload: Result };

const FORBIDDEN = 4403;
const is = (type: string, frame: unknown): boolean => String(frame).startsWith(`{"type":"${type}"`);

export interface GraphqlClient {
  readonly connector: BrowserWebSocketConnector;
  /** Rejects with a `ReplyError` if the operation is invalid. A resolver's errors are part of the result. */
  query(operation: Operation): Promise<Result>;
  /** Subscribers that pass the same object share a subscription. */
  subscribe(operation: Operation): Observable<Result>;
}

export function graphqlWs(url: string, login: object, options?: BrowserWebSocketOptions): GraphqlClient {
  const connector = new BrowserWebSocketConnector(url, {
    protocols: 'graphql-transport-ws',
    reconnectAfterMs: backoff({ retryIf: ({ closeCode }) => closeCode !== FORBIDDEN }),
    heartbeatPayload: () => '{"type":"ping"}',
    answerPing: (frame) => (is('ping', frame) ? '{"type":"pong"}' : undefined),
    handshake: async (connection) => {
      await connection.send(JSON.stringify({ type: 'connection_init', payload: login }));
      await firstValueFrom(connection.message$); // connection_ack, or else the server closes
    },
    ...options,
  });
  const channel = createChannel<Out, In>(connector);
  const refusal = ({ type, payload }: In): unknown => type === 'error' && payload;
  const request = createRequester(channel, { replyTo: ({ id }) => id, error: refusal });
  const topic = multiplex(channel, {
    key: ({ id }) => id,
    join: (payload: Operation, { id, send, listen }) => {
      listen(id);
      return send({ type: 'subscribe', id: String(id), payload });
    },
    leave: (_operation, { key, send }) => send({ type: 'complete', id: String(key) }),
    end: (message) => message.type === 'complete' || refusal(message),
  });
  return {
    connector,
    query: async (payload) => (await request((id) => ({ type: 'subscribe', id: String(id), payload }))).payload,
    subscribe: (operation) => topic(operation).pipe(map(({ payload }) => payload)),
  };
}
