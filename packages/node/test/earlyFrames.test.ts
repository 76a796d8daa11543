import { once } from 'node:events';
import { encode } from '@msgpack/msgpack';
import { createPeer, type WebSocketConnector } from 'rx-socket-connector';
import { acceptWebSocket, NodeWebSocketConnector } from 'rx-socket-connector/node';
import { firstValueFrom, lastValueFrom } from 'rxjs';
import WebSocket from 'ws';
import ws7 from 'ws7';
import { range, record, until } from '../../../test/support/waiting.js';
import { withServers } from './withServers.js';

const { accept, afterTest, serve } = withServers();
const HEARTBEAT = '{"event":"heartbeat","ref":"1"}';
const call = (id: number, method: string) => JSON.stringify({ jsonrpc: '2.0', id, method });

/** Sends the frames, and resolves when the server has read them. */
async function send(client: WebSocket, ...frames: string[]) {
  for (const frame of frames) client.send(frame);
  client.ping();
  await once(client, 'pong');
}

test("calls that arrive before the peer exists reach handlers that are registered later in the peer's tick", async () => {
  const { client, end } = await accept();
  await send(client, call(1, 'first'), call(2, 'second'));
  const answers: unknown[] = [];
  client.on('message', (data) => answers.push(JSON.parse(String(data)).result));
  const peer = createPeer<any, any>(end);
  peer.perform('first', () => 'one');
  await Promise.resolve();
  peer.perform('second', () => 'two');
  await until(() => answers.length === 2);
  expect(answers).toEqual(['one', 'two']);
});

test('all listeners of the first tick get the kept frames before newer ones, and a later listener gets none', async () => {
  const { client, end } = await accept();
  await send(client, 'a', 'b');
  client.send('c');
  const listeners = [record(end.message$), record((await end.connect()).message$)];
  await until(() => listeners[0].values.length === 3);
  for (const { stop } of listeners) stop();
  await send(client, 'unheard');
  const late = record(end.message$);
  await send(client, 'd');
  expect([...listeners, late].map(({ values }) => values.join(''))).toEqual(['abc', 'abc', 'd']);
});

test.each([
  ['many frames', 5000, ''],
  ['large frames', 40, 'x'.repeat(100_000)],
])('past the limit, %s wait at the client and none is lost', async (_what, count, padding) => {
  const { client, socket, end, errors } = await accept();
  for (const n of range(count)) client.send(`${n} ${padding}`);
  await until(() => socket.isPaused);
  const seen = record(end.message$);
  await until(() => seen.values.length === count);
  expect([seen.values.map((text) => parseInt(text as string)), errors.values]).toEqual([range(count), []]);
});

test('kept calls are served no faster than the client reads their answers', async () => {
  const { client, socket, end, errors } = await accept({ sendBufferBytes: 2 ** 20 });
  await send(client, ...range(500).map((id) => call(id, 'get')));
  client.pause();
  const get = jest.fn(() => 'x'.repeat(100_000));
  createPeer<any, any>(end).perform('get', get);
  await until(() => socket.isPaused);
  expect(get.mock.calls.length).toBeLessThan(500);
  let results = 0;
  client.on('message', (data) => String(data).includes('"result"') && results++).resume();
  await until(() => results === 500);
  expect(errors.values).toEqual([]);
});

describe('if no listener comes within timeoutMs', () => {
  const TIMEOUT = { code: 'TIMEOUT', message: expect.stringContaining('Nothing listened') };

  /** Reading pauses at the limit and resumes when the frames are discarded, so the last reply shows the discard. */
  async function acceptAndDiscard(...frames: (string | Uint8Array)[]) {
    const accepted = await accept({ timeoutMs: 200 });
    for (const frame of [...frames, ...range(2000).map(String), HEARTBEAT]) accepted.client.send(frame);
    await once(accepted.client, 'message');
    return accepted;
  }

  test('a server that only sends gets no error, and the socket stays open', async () => {
    const { end, errors } = await acceptAndDiscard(call(1, 'ignored'));
    expect([errors.values, end.state]).toEqual([[], 'connected']);
  });

  test.each([
    ['plain messages', 'hello'],
    ['a notification', JSON.stringify({ jsonrpc: '2.0', method: 'moved', params: { id: 1 } })],
  ])('a later listener gets one error and the newer frames, if only %s went unheard', async (_what, frame) => {
    const { client, end, errors } = await acceptAndDiscard(frame);
    await send(client, 'also discarded');
    const seen = record(end.message$);
    client.send('heard');
    await until(() => seen.values.length);
    expect([seen.values, end.state]).toEqual([['heard'], 'connected']);
    expect(errors.values).toMatchObject([TIMEOUT]);
  });

  test.each([
    ['a request', [call(1, 'lost')], []],
    ['a batch', [`[${call(1, 'lost')}]`], []],
    ['a request in MessagePack', [encode({ jsonrpc: '2.0', id: 1, method: 'lost' })], []],
    ['a request that came after the timeout', [], [call(1, 'lost')]],
  ])('a later listener closes the socket with 1013 if %s was discarded', async (_what, before, after) => {
    const { client, end, errors } = await acceptAndDiscard(...before);
    await send(client, ...after);
    client.send(call(2, 'newer'));
    const seen = record(end.message$);
    const [code] = await once(client, 'close');
    expect([code, seen.values]).toEqual([1013, []]);
    expect(errors.values).toMatchObject([TIMEOUT]);
  });

  /** Sends one frame, and moves the clock on by `ms` once the server has kept it. */
  async function acceptAndWait(frame: string, ms: number) {
    const accepted = await accept({ timeoutMs: 1000 });
    jest.useFakeTimers({ doNotFake: ['nextTick', 'setImmediate'] });
    try {
      await send(accepted.client, frame);
      jest.advanceTimersByTime(ms);
    } finally {
      jest.useRealTimers();
    }
    return accepted;
  }

  test('a single plain message is discarded', async () => {
    const { client, end, errors } = await acceptAndWait('hello', 1000);
    const seen = record(end.message$);
    client.send('heard');
    await until(() => seen.values.length);
    expect([seen.values, errors.values]).toMatchObject([['heard'], [TIMEOUT]]);
  });

  test('a request is still kept for a listener that comes within a minute', async () => {
    const { end, errors } = await acceptAndWait(call(1, 'slow'), 59_999);
    const seen = record(end.message$);
    await until(() => seen.values.length);
    expect([seen.values, errors.values]).toEqual([[call(1, 'slow')], []]);
  });

  test('a request is discarded after a minute', async () => {
    const { client, end, errors } = await acceptAndWait(call(1, 'lost'), 60_000);
    record(end.message$);
    expect([(await once(client, 'close'))[0], errors.values]).toMatchObject([1013, [TIMEOUT]]);
  });

  test('a request is discarded at the size limit, and reading does not pause', async () => {
    const { client, end, errors } = await acceptAndWait(call(1, 'lost'), 1000);
    await send(client, ...range(2000).map(String));
    record(end.message$);
    expect([(await once(client, 'close'))[0], errors.values]).toMatchObject([1013, [{ code: 'BUFFER_FULL' }]]);
  });

  test('a discarded enqueued call is sent again, and runs before a later one', async () => {
    const host = await serve();
    const connector = new NodeWebSocketConnector(host.url, { reconnectAfterMs: () => 0 });
    afterTest(() => connector.disposeAsync());
    const client = createPeer<any, any>(connector);
    const order: number[] = [];
    const listen = (end: WebSocketConnector) => createPeer<any, any>(end).perform('save', ([n]: any) => order.push(n));
    const first = client.enqueue('save', [1, 'x'.repeat(2 ** 20)]);
    const [socket, request] = await once(host.server, 'connection');
    const end = acceptWebSocket(socket, request, { timeoutMs: 200 });
    await until(() => socket.isPaused);
    await until(() => !socket.isPaused);
    host.server.on('connection', (...next) => listen(acceptWebSocket(...next)));
    listen(end);
    await Promise.all([first, client.enqueue('save', [2])]);
    expect(order).toEqual([1, 2]);
  });
});

describe("an application that has its own listener on ws's socket", () => {
  test('is never paused', async () => {
    const { client, socket, errors } = await accept({ timeoutMs: 60_000 });
    const pause = jest.spyOn(socket, 'pause');
    const onMessage = jest.fn();
    socket.on('message', onMessage);
    await send(client, ...range(3000).map(String));
    expect([onMessage.mock.calls.length, pause.mock.calls, errors.values]).toEqual([3000, [], []]);
  });

  test('ends a pause by adding that listener', async () => {
    const { client, socket } = await accept({ timeoutMs: 60_000 });
    for (const n of range(2000)) client.send(String(n));
    await until(() => socket.isPaused);
    socket.on('message', () => undefined);
    await until(() => !socket.isPaused);
  });

  test('does not get a message again from the connector', async () => {
    const { client, socket, end, errors } = await accept();
    await Promise.all([once(socket, 'message'), send(client, 'login')]);
    await send(client, 'kept');
    const seen = record(end.message$);
    await until(() => seen.values.length);
    expect([seen.values, errors.values]).toEqual([['kept'], []]);
  });
});

test("neither end's heartbeat drops the socket while reading is paused at the limit", async () => {
  const heartbeat = { heartbeatIntervalMs: 200, heartbeatTimeoutMs: 200 };
  const host = await serve();
  const client = new NodeWebSocketConnector(host.url, heartbeat);
  afterTest(() => client.disposeAsync());
  const [[socket, request]] = await Promise.all([once(host.server, 'connection'), client.connect()]);
  const end = acceptWebSocket(socket, request, heartbeat);
  const errors = [record(end.error$), record(client.error$)];
  const pong = jest.spyOn(socket, 'pong');
  await Promise.all(range(2000).map((n) => client.send(String(n))));
  // One pong is sent every 50 ms, so these take twice the interval plus the timeout.
  await until(() => pong.mock.calls.length >= 16 || end.state !== 'connected');
  expect([end.state, client.state]).toEqual(['connected', 'connected']);
  const seen = record(end.message$);
  await until(() => seen.values.length === 2000);
  expect(errors.flatMap(({ values }) => values)).toEqual([]);
});

test('heartbeats are answered while frames are kept', async () => {
  const { client } = await accept();
  client.send('kept');
  client.send(HEARTBEAT);
  expect(String((await once(client, 'message'))[0])).toContain('heartbeat_reply');
});

test('frames that a handshake did not read are kept too', async () => {
  const { client, end } = await accept({ handshake: async ({ message$ }) => void (await firstValueFrom(message$)) });
  const tcp = (client as any)._socket;
  tcp.cork();
  const sent = send(client, 'login', 'a', 'b');
  tcp.uncork();
  await sent;
  await send(client, 'c');
  const seen = record(end.message$);
  await until(() => seen.values.includes('c'));
  expect(seen.values).toEqual(['a', 'b', 'c']);
});

describe('if the client sends and closes before there is a listener', () => {
  async function sendAndClose(before?: (end: WebSocketConnector) => unknown) {
    const accepted = await accept();
    await before?.(accepted.end);
    accepted.client.send('goodbye');
    accepted.client.close(1000);
    await once(accepted.socket, 'close');
    return accepted;
  }

  test('a listener that comes soon gets the frame, and then the close', async () => {
    const { end, errors } = await sendAndClose();
    const seen = record(end.message$);
    await lastValueFrom(end.state$);
    expect([seen.values, seen.completed, errors.values]).toEqual([['goodbye'], true, []]);
  });

  test('and none comes, the connector is disposed without an error', async () => {
    const { end, errors } = await sendAndClose();
    await lastValueFrom(end.state$);
    expect(errors.values).toEqual([]);
  });

  test('the connector ends at once if the server has sent a message', async () => {
    const { end, errors } = await sendAndClose((end) => end.send('news'));
    expect([end.wasDisposed, errors.values]).toEqual([true, []]);
  });

  test('the connector ends at once if the socket is more than a second old', async () => {
    const { end, errors } = await sendAndClose(() => {
      const now = jest.spyOn(performance, 'now').mockReturnValue(performance.now() + 1001);
      afterTest(() => now.mockRestore());
    });
    expect([end.wasDisposed, errors.values]).toEqual([true, []]);
  });
});

test('a server that turns the client away closes at once and reports nothing, even with reading paused', async () => {
  const { client, socket, end, errors } = await accept({ timeoutMs: 60_000 });
  for (const n of range(5000)) client.send(String(n));
  await until(() => socket.isPaused);
  const [[code]] = await Promise.all([once(client, 'close'), end.disconnect(1008)]);
  expect([code, errors.values]).toEqual([1008, []]);
});

test('a socket of ws 7, which cannot pause, discards at the limit and reports BUFFER_FULL to a later listener', async () => {
  const server = new ws7.Server({ host: '127.0.0.1', port: 0 });
  afterTest(() => server.close());
  await once(server, 'listening');
  const client = new WebSocket(`ws://127.0.0.1:${server.address().port}`);
  const [[socket, request]] = await Promise.all([once(server, 'connection'), once(client, 'open')]);
  const end = acceptWebSocket(socket, request);
  afterTest(() => end.disposeAsync());
  const errors = record(end.error$);
  await send(client, ...range(2000).map(String));
  record(end.message$);
  await until(() => errors.values.length);
  expect(errors.values).toMatchObject([{ code: 'BUFFER_FULL' }]);
});
