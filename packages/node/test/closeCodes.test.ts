import { once } from 'node:events';
import { createPeer } from 'rx-socket-connector';
import { BrowserWebSocketConnector } from 'rx-socket-connector/browser';
import { acceptWebSocket, NodeWebSocketConnector } from 'rx-socket-connector/node';
import { firstValueFrom } from 'rxjs';
import WebSocket from 'ws';
import { failureOf, record } from '../../../test/support/waiting.js';
import { withServers } from './withServers.js';

const { accept, afterTest, serve } = withServers();

function fail(): never {
  throw new Error('no');
}

const failures: [string, number, object][] = [
  ['messageLength throws', 1002, { messageLength: fail }],
  ['a message is too big', 1009, { maxMessageBytes: 2 }],
  ['the handshake fails', 1011, { handshake: fail }],
  ['the heartbeat times out', 1011, { heartbeatPayload: null, heartbeatIntervalMs: 10, heartbeatTimeoutMs: 10 }],
];

describe.each([
  ['a Node client', (url: string, options: object) => new NodeWebSocketConnector(url, options)],
  [
    'a page',
    (url: string, options: object) => new BrowserWebSocketConnector(url, { WebSocketCtor: WebSocket, ...options }),
  ],
])('the accepted end of %s', (_client, create) => {
  async function connect(options: object) {
    const host = await serve();
    const client = create(host.url, options);
    afterTest(() => client.disposeAsync());
    record(client.message$);
    const [socket, request] = await once(host.server, 'connection');
    return acceptWebSocket(socket, request);
  }

  test.each(failures)('learns that %s from code %i', async (_what, closeCode, options) => {
    const end = await connect(options);
    void end.send(new Uint8Array(3));
    expect(await firstValueFrom(end.error$)).toMatchObject({ code: 'CONNECTION_LOST', closeCode, closeReason: '' });
  });

  test('rejects an enqueued call that was too big for the client with MESSAGE_TOO_BIG', async () => {
    const peer = createPeer<any>(await connect({ maxMessageBytes: 500 }));
    expect(await failureOf(peer.enqueue('show', ['x'.repeat(1000)]))).toMatchObject({ code: 'MESSAGE_TOO_BIG' });
  });
});

test.each(failures)('when %s at an accepted socket, the client is sent %i', async (_what, code, options) => {
  const { client } = await accept(options);
  client.send(new Uint8Array(3));
  expect((await once(client, 'close'))[0]).toBe(code);
});

test.each([
  [4009, '', 1009],
  [4009, 'expired', 4009],
  [4011, '', 4011],
  [4000, '1000', 4000],
])('an accepted socket reads a close with %i and reason %p as %i', async (code, reason, closeCode) => {
  const { client, end } = await accept();
  client.close(code, reason);
  expect(await firstValueFrom(end.error$)).toMatchObject({ closeCode, closeReason: reason });
});

test("a client leaves a server's 4009 as it is", async () => {
  const host = await serve();
  host.server.on('connection', (socket) => socket.close(4009));
  expect(await failureOf(firstValueFrom(new NodeWebSocketConnector(host.url).message$))).toMatchObject({
    closeCode: 4009,
  });
});
