import { once } from 'node:events';
import { createPeer } from 'rx-socket-connector';
import { BrowserWebSocketConnector } from 'rx-socket-connector/browser';
import { type AcceptOptions, acceptWebSocket } from 'rx-socket-connector/node';
import { firstValueFrom, lastValueFrom } from 'rxjs';
import WebSocket from 'ws';
import { startWsServer } from '../../../test/support/servers.js';
import { failureOf, record, until } from '../../../test/support/waiting.js';

let host: Awaited<ReturnType<typeof startWsServer>>;
beforeEach(async () => (host = await startWsServer({ maxPayload: 100 })));
afterEach(() => host.stop());

async function accept(options?: AcceptOptions) {
  const client = new WebSocket(host.url);
  const [[socket, request]] = await Promise.all([once(host.server, 'connection'), once(client, 'open')]);
  const end = acceptWebSocket(socket, request, options);
  return { client, end, seen: record(end.message$), errors: record(end.error$), states: record(end.state$) };
}

test('it is already Connected, and carries frames both ways', async () => {
  const { client, end, seen, states } = await accept();
  expect(states.values).toEqual(['connected']);
  client.send('up');
  const bytes = new Uint8Array([1, 2]);
  void end.send(bytes);
  bytes.fill(0);
  expect([...(await once(client, 'message'))[0]]).toEqual([1, 2]);
  await until(() => seen.values.length);
  expect(seen.values).toEqual(['up']);
});

test.each([
  ['close', []],
  ['terminate', ['CONNECTION_LOST']],
] as const)("the client's %s disposes it, and completes its streams", async (leave, codes) => {
  const { client, end, seen, errors, states } = await accept({ reconnectAttempts: 5 } as any);
  client[leave]();
  await lastValueFrom(end.state$);
  expect(states.values).toEqual(['connected', 'disconnected', 'disposing', 'disposed']);
  expect(errors.values.map(({ code }: any) => code)).toEqual(codes);
  expect([seen.completed, end.wasDisposed]).toEqual([true, true]);
});

test('it is never idle-closed or redialled', async () => {
  const { client, end, seen } = await accept({ idleTimeoutMs: 0, heartbeatIntervalMs: 20 } as any);
  seen.stop();
  await once(client, 'ping');
  expect(await failureOf(end.reconnect())).toMatchObject({ message: 'An accepted socket cannot be redialled' });
  expect(end.state).toBe('connected');
});

test("disconnect() closes with the server's code, and disposes it", async () => {
  const { client, end } = await accept();
  const [[code]] = await Promise.all([once(client, 'close'), end.disconnect(4003)]);
  expect([code, end.state]).toEqual([4003, 'disposed']);
});

test("it answers a browser's default heartbeat, and neither end's message$ sees that", async () => {
  const beats: string[] = [];
  const logger = (kind: string) => kind === 'heartbeat' && beats.push(kind);
  await using client = new BrowserWebSocketConnector(host.url, {
    WebSocketCtor: WebSocket,
    heartbeatIntervalMs: 5,
    logger,
  });
  const atClient = record(client.message$);
  const atServer = record(acceptWebSocket((await once(host.server, 'connection'))[0]).message$);
  await until(() => beats.length >= 3);
  expect([atClient.values, atServer.values]).toEqual([[], []]);
});

test("a message over the server's maxPayload is MESSAGE_TOO_BIG, and the client hears 1009", async () => {
  const { client, end } = await accept();
  client.send('x'.repeat(101));
  const [error, [code]] = await Promise.all([firstValueFrom(end.error$), once(client, 'close')]);
  expect([error, code]).toMatchObject([{ code: 'MESSAGE_TOO_BIG' }, 1009]);
});

test('the client hears that 1009 even if most of its message is still on the way', async () => {
  const { client } = await accept();
  const closed = once(client, 'close');
  client.pause();
  await new Promise((sent) => client.send(Buffer.alloc(2 ** 24), sent));
  client.resume();
  expect((await closed)[0]).toBe(1009);
});

test('a failed socket whose client does not read is destroyed all the same', async () => {
  const { client } = await accept();
  client.pause();
  client.send('x'.repeat(101));
  await until(() => !host.server.clients.size);
  client.terminate();
});

test('a socket that has already closed gives a disposed connector', async () => {
  const client = new WebSocket(host.url).on('error', () => undefined);
  const [socket] = await once(host.server, 'connection');
  client.terminate();
  await once(socket, 'close');
  expect(acceptWebSocket(socket).state).toBe('disposed');
});

test('wrong arguments are named', () => {
  expect(() => acceptWebSocket({} as any)).toThrow('socket must be');
  expect(() => acceptWebSocket({ terminate() {} } as any, { timeoutMs: 5 } as any)).toThrow('third argument');
});

test('one long text, sent to many sockets in one tick, reaches each as that text', async () => {
  const pairs = [await accept(), await accept(), await accept()];
  const texts = ['é🙂'.repeat(200), 'é🙂'.repeat(199) + 'é🙃'];
  const heard = pairs.map(({ client }) => {
    const frames: unknown[] = [];
    client.on('message', (data, isBinary) => frames.push(isBinary ? data : String(data)));
    return frames;
  });
  for (const text of texts) for (const { end } of pairs) void end.send(text);
  await until(() => heard.every((frames) => frames.length === 2));
  expect(heard).toEqual([texts, texts, texts]);
});

test("as a stream's reader it asks for no pack above the server's maxPayload", async () => {
  const { client, end } = await accept();
  const reading = record(createPeer(end).stream('ticks'));
  expect(JSON.parse((await once(client, 'message'))[0]).params.pack).toBe(100);
  reading.stop();
});
