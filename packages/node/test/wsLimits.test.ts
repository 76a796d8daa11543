import { once } from 'node:events';
import { connect } from 'node:net';
import { acceptWebSocket, NodeWebSocketConnector, type NodeWebSocketOptions } from 'rx-socket-connector/node';
import { firstValueFrom, lastValueFrom } from 'rxjs';
import { range, record, until } from '../../../test/support/waiting.js';
import { withServers } from './withServers.js';

const { accept, afterTest, serve } = withServers();

/** Connects our client to a bare `ws` server. */
async function dial(options?: NodeWebSocketOptions) {
  const host = await serve();
  const end = new NodeWebSocketConnector(host.url, options);
  afterTest(() => end.disposeAsync());
  const [[remote]] = await Promise.all([once(host.server, 'connection'), end.connect()]);
  afterTest(() => remote.terminate());
  return { end, remote: remote.on('error', () => undefined), errors: record(end.error$) };
}

async function acceptBare() {
  const { client, end, errors } = await accept();
  return { end, remote: client, errors };
}

function sendInFragments(ws: any, count: number) {
  for (const n of range(count)) ws.send('x', { fin: n === count - 1 });
}

describe.each([
  ['a client', dial],
  ['an accepted socket', acceptBare],
])('%s', (_end, open) => {
  test('receives a message in more fragments than ws allows by default', async () => {
    const { end, remote } = await open();
    sendInFragments(remote, 20_000);
    expect(await firstValueFrom(end.message$)).toHaveLength(20_000);
  });

  test('answers hundreds of pings that arrive while it is sending a large message', async () => {
    const { end, remote, errors } = await open();
    remote.pause();
    await end.send(new Uint8Array(20e6));
    for (const n of range(500)) remote.ping(String(n));
    remote.send('after the pings');
    await firstValueFrom(end.message$);
    let pongs = 0;
    remote.on('pong', () => pongs++).resume();
    await until(() => pongs === 500);
    expect(errors.values).toEqual([]);
  });

  test('fails with BUFFER_FULL when the remote end pings without end and never reads', async () => {
    const { end, remote, errors } = await open();
    remote.pause();
    await end.send(new Uint8Array(20e6));
    for (const n of range(17_000)) remote.ping(String(n));
    await until(() => errors.values.length);
    expect(errors.values).toMatchObject([{ code: 'BUFFER_FULL', closeCode: 1008 }]);
  });

  test('fails with 1007 if the reason in a close frame is not UTF-8', async () => {
    const { remote, errors } = await open();
    remote.close(1000, Buffer.from([0xff]));
    expect((await once(remote, 'close'))[0]).toBe(1007);
    await until(() => errors.values.length);
    expect(errors.values).toMatchObject([{ closeCode: 1007 }]);
  });
});

test("a limit on fragments that was set on the user's server still applies", async () => {
  const { client } = await accept({}, { maxFragments: 10 } as any);
  sendInFragments(client, 11);
  expect((await once(client, 'close'))[0]).toBe(1008);
});

test("text is checked for UTF-8 even if the user's server skips that", async () => {
  const { client } = await accept({}, { skipUTF8Validation: true });
  client.send(Buffer.from([0xff]), { binary: false });
  expect((await once(client, 'close'))[0]).toBe(1007);
});

test("an upload's heartbeats do not make a bare ws server end the socket while its pongs wait behind a download", async () => {
  const { end, remote, errors } = await dial({ heartbeatIntervalMs: 1000, heartbeatTimeoutMs: 3000 });
  // The server has begun a large message. Corking holds back whatever it writes next, as a slow link would.
  remote.send(new Uint8Array(500_000), { fin: false });
  await until(() => !remote.bufferedAmount);
  remote._socket.cork();
  let arrived = 0;
  remote.on('message', () => arrived++);
  for (const n of range(150)) {
    void end.send(new Uint8Array(65_536));
    await until(() => arrived > n || remote.readyState !== remote.OPEN);
    expect(remote.readyState).toBe(remote.OPEN);
  }
  expect(errors.values).toEqual([]);
});

test.each([
  ['sends its close frame and never hangs up', (tcp: any) => tcp.write(Buffer.from([0x88, 0x80, 0, 0, 0, 0]))],
  ['hangs up without a close frame, and never reads', (tcp: any) => tcp.end()],
])('an accepted socket ends within timeoutMs if the client %s', async (_what, leave) => {
  const host = await serve();
  const tcp = connect({ host: '127.0.0.1', port: host.port, allowHalfOpen: true }).on('error', () => undefined);
  afterTest(() => tcp.destroy());
  const headers = [
    'Upgrade: websocket',
    'Connection: Upgrade',
    'Sec-WebSocket-Version: 13',
    `Sec-WebSocket-Key: ${'A'.repeat(22)}==`,
  ];
  tcp.write(`GET / HTTP/1.1\r\nHost: test\r\n${headers.join('\r\n')}\r\n\r\n`);
  const [socket, request] = await once(host.server, 'connection');
  const end = acceptWebSocket(socket, request, { timeoutMs: 100 });
  await end.send(new Uint8Array(20e6));
  const startedAt = performance.now();
  leave(tcp);
  await lastValueFrom(end.state$);
  expect(performance.now() - startedAt).toBeLessThan(5000);
});
