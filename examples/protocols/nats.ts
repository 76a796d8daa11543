// A client for a NATS server's WebSocket port: publishing, subscribing, and request and reply.
// It leaves out binary payloads, headers (so a request that nobody serves times out), queue groups, JetStream, NKeys,
// and the other servers that a cluster announces.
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
import { defer, firstValueFrom, ignoreElements, merge, timeout } from 'rxjs';
import { codec, decode, isPing, type Operation, operationLength } from './natsOperations.js';

export interface NatsClient {
  readonly connector: BrowserWebSocketConnector;
  /** Resolves when the server has taken it. */
  publish(subject: string, payload: string, replyTo?: string): Promise<unknown>;
  request(subject: string, payload: string, timeoutMs?: number): Promise<Operation>;
  readonly subscribe: Multiplexer<string, Operation, RequestId>;
}

export function nats(url: string, login: object, options?: BrowserWebSocketOptions): NatsClient {
  const connector = new BrowserWebSocketConnector(url, {
    reconnectAfterMs: backoff(),
    messageLength: operationLength,
    heartbeatPayload: () => 'PING\r\n',
    answerPing: (message) => (isPing(message) ? 'PONG\r\n' : undefined),
    handshake: async (connection) => {
      await firstValueFrom(connection.message$); // INFO
      // When it is verbose, the server answers every command in turn, with +OK or -ERR.
      await connection.send(`CONNECT ${JSON.stringify({ ...login, verbose: true })}\r\n`);
      const { words } = decode(await firstValueFrom(connection.message$));
      if (words[0] !== '+OK') throw new SocketError('AUTH_FAILED', words.join(' '));
    },
    ...options,
  });
  const channel = createChannel<Operation, Operation>(connector, { codec });
  const command = createRequester(channel, {
    replyTo: ({ words }) => words[0] === '+OK' || words[0] === '-ERR',
    error: ({ words }) => words[0] === '-ERR' && words.slice(1).join(' '),
  });
  const subscribe = multiplex(channel, {
    key: ({ words }) => (words[0] === 'MSG' ? words[2] : undefined),
    join: (subject: string, { id, listen }) => command(() => ({ words: ['SUB', subject, id] })).then(() => listen(id)),
    leave: (_subject, { key }) => command(() => ({ words: ['UNSUB', key] })),
  });
  const publish: NatsClient['publish'] = (subject, payload, replyTo) =>
    command(() => ({ words: ['PUB', subject, ...(replyTo ? [replyTo] : [])], payload }));
  const request: NatsClient['request'] = (subject, payload, timeoutMs = 10_000) => {
    const inbox = `_INBOX.${crypto.getRandomValues(new Uint32Array(4)).join('-')}`;
    const asking = defer(() => subscribe.joined(inbox).then(() => publish(subject, payload, inbox)));
    return firstValueFrom(merge(subscribe(inbox), asking.pipe(ignoreElements())).pipe(timeout(timeoutMs)));
  };
  return { connector, publish, request, subscribe };
}
