import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { Agent, createServer, type IncomingMessage, type Server } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { inspect } from 'node:util';
import { NodeWebSocketConnector, type NodeWebSocketOptions } from 'rx-socket-connector/node';
import { firstValueFrom } from 'rxjs';
import { WebSocketServer } from 'ws';
import { listen } from '../../../test/support/servers.js';
import { failureOf } from '../../../test/support/waiting.js';

const servers: Server[] = [];
afterEach(() => servers.splice(0).forEach((server) => server.close()));

/** Refuses with the head that `answer` gives, or else accepts, and sends back what it was asked. */
function serve(answer: (request: IncomingMessage) => string | undefined = () => undefined) {
  const sockets = new WebSocketServer({ noServer: true }).on('headers', (headers) =>
    headers.push('Set-Cookie: id=hunter22'),
  );
  const server = createServer().on('upgrade', (request, tcp, head) => {
    const refusal = answer(request);
    if (refusal) tcp.on('error', () => undefined).end(`HTTP/1.1 ${refusal}\r\n\r\n`);
    else
      sockets.handleUpgrade(request, tcp, head, (ws) =>
        ws.send(JSON.stringify({ url: request.url, ...request.headers })),
      );
  });
  servers.push(server);
  return server;
}
const urlOf = async (server: Server) => `ws://127.0.0.1:${await listen(server)}`;

async function ask(url: string, options?: NodeWebSocketOptions) {
  await using connector = new NodeWebSocketConnector(url, options);
  return JSON.parse(String(await firstValueFrom(connector.message$)));
}

test.each([
  ['2', 2000],
  ['0', 0],
  ['Sun, 06 Nov 1994 08:49:40 GMT', 3000],
  ['Sunday, 06-Nov-94 08:49:40 GMT', 3000],
  ['Sun Nov  6 08:49:40 1994', 3000],
  ['Sun, 06 Nov 1994 08:00:00 GMT', 0],
  ['9'.repeat(400), Number.MAX_SAFE_INTEGER],
  ['-5', undefined],
  ['1.5', undefined],
  ['soon', undefined],
])("Retry-After: %s is a wait of %p ms, by the server's clock", async (value, ms) => {
  const url = await urlOf(serve(() => `429 Slow down\r\nDate: Sun, 06 Nov 1994 08:49:37 GMT\r\nRetry-After: ${value}`));
  expect((await failureOf(ask(url))).retryAfterMs).toBe(ms);
});

test("a refusal's headers are on its error, and an acceptance's in the handshake, and a log shows neither", async () => {
  const error = await failureOf(ask(await urlOf(serve(() => '401 No\r\nSet-Cookie: id=hunter22'))));
  let context: any;
  await ask(await urlOf(serve()), { handshake: async (_connection, given) => void (context = given) });
  for (const holder of [error, context]) {
    expect(holder.headers['set-cookie']).toEqual(['id=hunter22']);
    expect(inspect(holder, { depth: 9 }) + JSON.stringify(holder)).not.toContain('hunter22');
  }
});

test('headers follow a redirect within an origin, and not to another', async () => {
  const away = await urlOf(serve());
  const home = await urlOf(
    serve(({ url }) => ({ '/away': `302 Found\r\nLocation: ${away}`, '/near': '302 Found\r\nLocation: /' })[url!]),
  );
  const options = {
    headers: { 'X-Api-Key': 'a', Cookie: 'b' },
    socketOptions: { followRedirects: true, auth: 'c:d', headers: { 'x-more': 'e' } },
  };
  const secretsAt = async (path: string) => {
    const seen = await ask(home + path, options);
    return ['x-api-key', 'cookie', 'authorization', 'x-more'].filter((name) => name in seen);
  };
  expect([await secretsAt('/near'), await secretsAt('/away')]).toEqual([
    ['x-api-key', 'cookie', 'authorization', 'x-more'],
    [],
  ]);
});

test('a Unix socket is reached by URL or by socketPath', async () => {
  const folder = mkdtempSync(join(tmpdir(), 'a daemon-'));
  const socketPath = join(folder, 'sock');
  await once(serve().listen(socketPath), 'listening');
  const params = { at: '12:30' };
  const asked = await Promise.all([
    ask(`ws+unix:${socketPath}:/events`),
    ask(`ws+unix://${socketPath}:/a:b`, { params }),
    ask(`ws+unix:${socketPath}`, { params }),
    ask('ws://127.0.0.1:1/events', { socketOptions: { socketPath, agent: new Agent() } }),
  ]);
  rmSync(folder, { recursive: true });
  expect(asked.map(({ url }) => url)).toEqual(['/events', '/a:b?at=12%3A30', '/?at=12%3A30', '/events']);
});

test('a redirect to another origin fails where the headers or the route cannot be changed', async () => {
  const reached = jest.fn();
  const away = await urlOf(serve(reached));
  const redirect = () => `302 Found\r\nLocation: ${away}`;
  const folder = mkdtempSync(join(tmpdir(), '100%-'));
  await once(serve(redirect).listen(join(folder, 'sock')), 'listening');
  const socketOptions = { followRedirects: true };
  const asked = [
    ask(await urlOf(serve(redirect)), { socketOptions, headers: { Expect: '100-continue' } }),
    ask(`ws+unix:${folder}/sock`, { socketOptions }),
  ];
  for (const error of await Promise.all(asked.map(failureOf))) expect(error.message).toContain('another origin');
  rmSync(folder, { recursive: true });
  expect(reached).not.toHaveBeenCalled();
});
