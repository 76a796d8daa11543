// A client for a STOMP 1.2 broker, such as RabbitMQ's Web STOMP: sends with receipts, and subscriptions.
// It leaves out binary bodies, ACK and NACK, transactions, DISCONNECT, and a broker that asks for slower heartbeats.
import {
  backoff,
  createChannel,
  createRequester,
  multiplex,
  type Multiplexer,
  type RequestId,
  SocketError,
} from 'rx-socket-connector';
import { BrowserWebSocketConnector, type BrowserWebSocketOptions } from 'rx-socket-connector/browser';
import { firstValueFrom } from 'rxjs';
import { codec, decode, encode, type Frame, frameLength, isHeartbeat } from './stompFrames.js';

export interface StompClient {
  readonly connector: BrowserWebSocketConnector;
  /** Resolves with the broker's receipt. */
  send(destination: string, body: string): Promise<Frame>;
  readonly subscribe: Multiplexer<string, Frame, RequestId>;
}

export function stomp(url: string, login: Frame['headers'], options?: BrowserWebSocketOptions): StompClient {
  const beatMs = options?.heartbeatIntervalMs ?? 10_000;
  const connector = new BrowserWebSocketConnector(url, {
    protocols: 'v12.stomp',
    reconnectAfterMs: backoff(),
    messageLength: frameLength,
    heartbeatPayload: () => '\n',
    heartbeatIntervalMs: beatMs,
    keepAliveMs: beatMs, // The broker drops a silent client, however much it sends to it.
    isHeartbeatReply: isHeartbeat,
    handshake: async (connection) => {
      const headers = { 'accept-version': '1.2', 'heart-beat': `${beatMs},${beatMs}`, ...login };
      await connection.send(encode({ command: 'CONNECT', headers }));
      const reply = decode(await firstValueFrom(connection.message$));
      if (reply.command !== 'CONNECTED')
        throw new SocketError('AUTH_FAILED', `${reply.headers.message}: ${reply.body}`);
    },
    ...options,
  });
  const channel = createChannel<Frame, Frame>(connector, { codec });
  const request = createRequester(channel, {
    replyTo: ({ command, headers }) => headers['receipt-id'] ?? command === 'ERROR', // RabbitMQ's ERROR names no receipt.
    error: ({ command, headers, body }) => command === 'ERROR' && `${headers.message}: ${body}`,
  });
  const ask = (command: string, headers: Frame['headers'], body?: string): Promise<Frame> =>
    request((receipt) => ({ command, headers: { ...headers, receipt }, body }));
  const subscribe = multiplex(channel, {
    key: ({ headers }) => headers.subscription,
    join: (destination: string, { id, listen }) => ask('SUBSCRIBE', { id, destination }).then(() => listen(id)),
    leave: (_destination, { key }) => ask('UNSUBSCRIBE', { id: key }),
  });
  return { connector, subscribe, send: (destination, body) => ask('SEND', { destination }, body) };
}
