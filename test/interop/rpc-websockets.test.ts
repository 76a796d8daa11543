import { Client, Server } from 'rpc-websockets';
import { createChannel, createPeer, RpcError } from 'rx-socket-connector';
import { acceptWebSocket, NodeWebSocketConnector } from 'rx-socket-connector/node';
import { filter, firstValueFrom } from 'rxjs';
import { freePort, startWsServer } from '../support/servers.js';
import { failureOf, record } from '../support/waiting.js';

const event = (emitter: any, name: string) =>
  new Promise((resolve) => emitter.once(name, (...values: unknown[]) => resolve(values)));

test('our peer calls an rpc-websockets server, which our extensions do not upset', async () => {
  const port = await freePort();
  const server = new Server({ host: '127.0.0.1', port });
  server.register('sum', ([a, b]: any) => a + b);
  server.register('nothing', () => undefined);
  server.register('boom', () => Promise.reject(new Error('it broke')));
  server.event('news');
  await event(server, 'listening');
  const connector = new NodeWebSocketConnector(`ws://127.0.0.1:${port}`);
  const peer = createPeer(connector);
  try {
    expect(await peer.call('sum', [2, 3])).toBe(5);
    expect(await peer.call('nothing')).toBeUndefined();
    expect(await failureOf(peer.call('boom'))).toMatchObject({ code: -32000, data: 'it broke' });

    record(peer.call$('sum', [0, 0])).stop();
    expect(await failureOf(firstValueFrom(peer.stream('items')))).toMatchObject({ code: -32601 });
    expect(await peer.enqueue('sum', [4, 4])).toBe(8);

    // Its events are not JSON-RPC, so the peer leaves them on the channel.
    const news = firstValueFrom(
      createChannel<unknown, any>(connector).message$.pipe(filter((message) => message.notification)),
    );
    await peer.call('rpc.on', ['news']);
    server.emit('news', 1);
    expect(await news).toEqual({ notification: 'news', params: [1] });
  } finally {
    await connector.disposeAsync();
    await server.close();
  }
});

test('an rpc-websockets client calls and notifies our peer, and hears its notifications', async () => {
  const { server, url, stop } = await startWsServer();
  server.on('connection', (socket, request) => {
    const peer = createPeer<any, any>(acceptWebSocket(socket, request), { strict: true });
    peer.perform('sum', ([a, b]: any) => a + b);
    peer.perform('refuse', () => Promise.reject(new RpcError(7, 'no')));
    peer.perform('ping', (params: unknown) => peer.notify('pong', params));
  });
  const client = new Client(url, { reconnect: false });
  try {
    await event(client, 'open');
    expect(await client.call('sum', [2, 3])).toBe(5);
    expect(await failureOf(client.call('refuse'))).toEqual({ code: 7, message: 'no' });
    const [pong] = await Promise.all([event(client, 'pong'), client.notify('ping', [1])]);
    expect(JSON.stringify(pong)).toContain('[1]');
  } finally {
    await stop();
  }
});
