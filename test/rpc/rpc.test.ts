import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { createPeer, type LinkOptions, type Peer, stagedLogin, type WebSocketConnector } from 'rx-socket-connector';
import { MessagePortConnector } from 'rx-socket-connector/browser';
import { createMockPair } from 'rx-socket-connector/mock';
import { acceptWebSocket, NodeWebSocketConnector } from 'rx-socket-connector/node';
import { firstValueFrom, toArray } from 'rxjs';
import WebSocket from 'ws';
import { reaches } from '../contract/rig.js';
import { bundleScript } from '../support/chromium.js';
import { liveBytes } from '../support/heap.js';
import { startWsServer } from '../support/servers.js';
import { failureOf, nextTask, range, record, until } from '../support/waiting.js';
import { serve } from './serve.js';
import { startServer } from './startServer.js';

const links: Record<string, (options: LinkOptions) => Promise<[WebSocketConnector, () => unknown]>> = {
  async 'a real socket'(options) {
    const { url, stop } = await startServer();
    return [new NodeWebSocketConnector(url, options), stop];
  },
  async "a worker thread's port"(options) {
    const worker = new Worker(bundleScript(`${__dirname}/worker.ts`, 'node'), { eval: true });
    return [new MessagePortConnector(worker, options), () => worker.terminate()];
  },
  async 'the mock pair'(options) {
    const { client, accepted$ } = createMockPair(options);
    accepted$.subscribe(serve);
    return [client, () => undefined];
  },
};

describe.each(Object.entries(links))('RPC over %s', (_name, open) => {
  let connector: WebSocketConnector;
  let stop: () => unknown;
  let peer: Peer<any, any>;
  let signature: string;

  beforeEach(async () => {
    signature = 'signed';
    const handshake = stagedLogin(async (auth) => auth('answer', `${signature} ${await auth('init')}`));
    [connector, stop] = await open({ handshake, idleTimeoutMs: 20 });
    peer = createPeer(connector);
  });
  afterEach(() => connector.disposeAsync().then(stop));

  test('many calls at once each get their own result', async () => {
    expect(await Promise.all(range(500).map((n) => peer.call('add', [n, n])))).toEqual(range(500).map((n) => n * 2));
  });

  test('an RpcError arrives whole', async () => {
    expect(await failureOf(peer.call('refuse'))).toMatchObject({
      name: 'RpcError',
      code: 42,
      message: 'Refused',
      data: { why: 'asked to' },
    });
  });

  test('the fallback handler serves the rest, and knows who logged in', async () => {
    expect(await firstValueFrom(peer.call$('anything'))).toBe('ann called anything');
  });

  test('the server calls back', async () => {
    peer.perform('double', ([n]: any) => n * 2);
    expect(await peer.call('askBack', [4])).toBe('you said 8');
  });

  test('notifications go both ways', async () => {
    const heard = firstValueFrom(peer.observe());
    await peer.notify('shout', ['hey']);
    expect(await heard).toEqual({ method: 'heard', params: ['hey'] });
  });

  test('a timeout, an abort and an unsubscribe each reach the handler', async () => {
    const stopped = record(peer.observe('stopped'));
    await peer.call('add', [0, 0]);
    const controller = new AbortController();
    const calls = [peer.call('wait', [], { timeoutMs: 20 }), peer.call('wait', [], controller)].map(failureOf);
    record(peer.call$('wait')).stop();
    controller.abort('enough');
    expect(await Promise.all(calls)).toMatchObject([{ code: 'TIMEOUT' }, 'enough']);
    await until(() => stopped.values.length === 3);
  });

  test('a stream longer than its window arrives whole', async () => {
    expect(await firstValueFrom(peer.stream('range', [3000]).pipe(toArray()))).toEqual(range(3000));
  });

  test("breaking out of a loop closes the server's generator", async () => {
    const stopped = firstValueFrom(peer.observe('stopped'));
    for await (const n of peer.stream('count')) if (n === 600) break;
    expect(await stopped).toEqual(['count']);
  });

  test('a refused login is AUTH_FAILED, and a good one may follow', async () => {
    signature = 'forged';
    expect(await failureOf(peer.call('add', [1, 1]))).toMatchObject({
      code: 'AUTH_FAILED',
      message: 'Wrong signature',
    });
    signature = 'signed';
    expect(await peer.call('add', [1, 1])).toBe(2);
  });

  test('a call works after the link has idled out, and after reconnect()', async () => {
    await peer.call('add', [0, 0]);
    await reaches(connector, 'disconnected');
    expect(await peer.enqueue('add', [1, 2])).toBe(3);
    await connector.reconnect();
    expect(await peer.call('add', [2, 2])).toBe(4);
  });
});

test("a caller that asks for everything and reads nothing cannot grow the server's memory", async () => {
  const { server, url, stop } = await startWsServer();
  let pulled = 0;
  server.on('connection', (socket, request) =>
    createPeer(acceptWebSocket(socket, request)).performStream('flood', async function* () {
      for (;;) yield `${pulled++}`.padEnd(10_000);
    }),
  );
  const caller = new WebSocket(url);
  await once(caller, 'open');
  caller.pause();
  const before = await liveBytes();
  for (const id of range(20))
    caller.send(
      JSON.stringify({ jsonrpc: '2.0', id, method: 'rpc.stream', params: { method: 'flood', credit: 2 ** 50 } }),
    );
  await until(async () => {
    const earlier = pulled;
    for (let turn = 0; turn < 50; turn++) await nextTask();
    return pulled && pulled === earlier;
  });
  expect((await liveBytes()) - before).toBeLessThan(10_000_000);
  caller.terminate();
  await stop();
});
