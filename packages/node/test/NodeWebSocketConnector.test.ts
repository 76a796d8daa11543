import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:https';
import { Socket } from 'node:net';
import { inspect } from 'node:util';
import { NodeWebSocketConnector, type NodeWebSocketOptions } from 'rx-socket-connector/node';
import { firstValueFrom } from 'rxjs';
import { type ServerOptions, WebSocketServer } from 'ws';
import { describeWith, findAll } from '../../../test/support/programs.js';
import { freePort, listen, startWsServer } from '../../../test/support/servers.js';
import { failureOf, range, record, until } from '../../../test/support/waiting.js';

const cleanUps: (() => unknown)[] = [];
afterEach(async () => {
  for (const cleanUp of cleanUps.splice(0).reverse()) await cleanUp();
});

function dial(url: string, options?: NodeWebSocketOptions) {
  const connector = new NodeWebSocketConnector(url, options);
  cleanUps.push(() => connector.disposeAsync());
  return connector;
}

async function serve(options?: ServerOptions) {
  const started = await startWsServer(options);
  cleanUps.push(started.stop);
  return started;
}

test.each([401, 503])('an upgrade refused with %i carries its status, and no secret', async (status) => {
  const { url } = await serve({ verifyClient: (_info, answer) => answer(false, status) });
  const error = await failureOf(
    dial(`${url}/?key=hunter22`, { headers: { Authorization: 'Bearer hunter33' } }).connect(),
  );
  expect(error).toMatchObject({ code: 'CONNECT_FAILED', status, message: expect.stringContaining(`HTTP ${status}`) });
  expect(inspect(error, { depth: 9, showHidden: true })).not.toMatch(/hunter/);
});

test('a refused TCP connection names the cause', async () => {
  const error = await failureOf(dial(`ws://127.0.0.1:${await freePort()}`).connect());
  expect(error).toMatchObject({ message: expect.stringContaining('ECONNREFUSED'), cause: { code: 'ECONNREFUSED' } });
});

test('a throw from the WebSocket constructor is a failed attempt', async () => {
  const connector = dial((await serve()).url, { socketOptions: { protocolVersion: 99 } });
  await expect(connector.connect()).rejects.toThrow('Unsupported protocol version');
  expect(connector.state).toBe('disconnected');
});

test('a relative URL is refused', async () => {
  await expect(dial('/feed').connect()).rejects.toThrow('should look like ws://host/path');
});

test('the default heartbeat is a protocol ping', async () => {
  const { server, url } = await serve();
  const connector = dial(url, { heartbeatIntervalMs: 10 });
  const states = record(connector.state$);
  const [[socket]] = await Promise.all([once(server, 'connection'), connector.connect()]);
  for (let count = 0; count < 3; count++) await once(socket, 'ping');
  expect(states.values).toEqual(['disconnected', 'connecting', 'connected']);
});

test('a send made after the close frame has come waits for the next socket', async () => {
  const { server, url } = await serve();
  const received: string[] = [];
  server.on('connection', (socket) => socket.on('message', (data) => received.push(String(data))));
  const connector = dial(url, { reconnectAfterMs: () => 1 });
  const [[, request], connection] = await Promise.all([once(server, 'connection'), connector.connect()]);
  // A text frame and a close frame in one write, so the client reads both before any promise runs.
  request.socket.write(Buffer.from([0x81, 1, 0x78, 0x88, 2, 0x03, 0xe9]));
  await firstValueFrom(connection.message$);
  await connection.send('must arrive');
  await until(() => received.length);
  expect(received).toEqual(['must arrive']);
});

test('a server that sends its close frame and never hangs up is left within timeoutMs', async () => {
  const { server, url } = await serve();
  const connector = dial(url, { timeoutMs: 300 });
  const seen = record(connector.message$);
  const [socket] = await once(server, 'connection');
  socket.close(4000);
  socket.pause();
  await until(() => seen.error, 5000);
  expect(seen.error).toMatchObject({ code: 'CONNECTION_LOST', closeCode: 4000 });
});

test('text that is not UTF-8 fails the socket with 1007, and a real U+FFFD does not', async () => {
  const { server, url } = await serve();
  const seen = record(dial(url).message$);
  const [socket] = await once(server, 'connection');
  for (const text of ['\uFFFD', Buffer.from([0x61, 0xff]), 'after']) socket.send(text, { binary: false });
  expect((await once(socket, 'close'))[0]).toBe(1007);
  expect(seen).toMatchObject({ values: ['\uFFFD'], error: { code: 'CONNECTION_LOST', closeCode: 1007 } });
});

test('a burst is written in few system calls, before the tick ends', async () => {
  const connection = await dial((await serve()).url).connect();
  const writes = [jest.spyOn(Socket.prototype, '_write'), jest.spyOn(Socket.prototype, '_writev')];
  for (const index of range(100)) void connection.send(String(index));
  await new Promise((resolve) => process.nextTick(resolve));
  const calls = writes.reduce((sum, spy) => sum + spy.mock.calls.length, 0);
  jest.restoreAllMocks();
  expect(calls).toBe(Math.ceil(100 / 16));
});

test('with compression, what is sent is still the data as it was at the call', async () => {
  const { server, url } = await serve({ perMessageDeflate: true });
  server.on('connection', (socket) => socket.on('message', (data) => socket.send(data)));
  const connection = await dial(url).connect();
  const seen = record(connection.message$);
  const bytes = new Uint8Array(600_000);
  for (const value of [1, 2, 3]) void connection.send(bytes.fill(value));
  await until(() => seen.values.length === 3);
  expect(seen.values.map((frame) => [...new Set(frame as Uint8Array)])).toEqual([[1], [2], [3]]);
});

describeWith(findAll('openssl')[0], 'openssl', 'wss://', () => {
  async function serveTls() {
    const request = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1 -keyout - -subj /CN=test';
    const pem = execFileSync('openssl', [...request.split(' '), '-addext', 'subjectAltName=IP:127.0.0.1'], {
      stdio: 'pipe',
    });
    const https = createServer({ key: pem, cert: pem });
    new WebSocketServer({ server: https }).on('connection', (socket) =>
      socket.on('message', (data) => socket.send(`${data}!`)),
    );
    cleanUps.push(() => once(https.close(), 'close'));
    return { url: `wss://127.0.0.1:${await listen(https)}`, ca: pem };
  }

  test('a certificate is trusted through socketOptions', async () => {
    const { url, ca } = await serveTls();
    const connector = dial(url, { socketOptions: { ca } });
    void connector.send('secure');
    expect(await firstValueFrom(connector.message$)).toBe('secure!');
  });

  test('an unknown certificate is refused with a clear cause', async () => {
    expect(await failureOf(dial((await serveTls()).url).connect())).toMatchObject({
      code: 'CONNECT_FAILED',
      message: expect.stringMatching(/self.signed certificate/),
      cause: { code: 'DEPTH_ZERO_SELF_SIGNED_CERT' },
    });
  });
});
