import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { text } from 'node:stream/consumers';
import { freePort, startWsServer } from './support/servers.js';

async function run(example: string, args: string[] = [], input = '') {
  const child = spawn(process.execPath, ['--import', 'tsx', `examples/${example}/main.ts`, ...args]);
  child.stdin.end(input);
  const [stdout, stderr, [code]] = await Promise.all([text(child.stdout), text(child.stderr), once(child, 'exit')]);
  return { stdout, stderr, code };
}

test('the tour shows a socket shared, lost, resumed and idled out, and exits by itself', async () => {
  const { stdout, code } = await run('start');
  expect(stdout).toMatch(/3 virtual connections share 1 socket.*killed.*reconnecting.*restarted.*connected/s);
  expect(stdout).toMatch(/got "sent during the outage".*alerts +tick.*idles out.*disconnected.*disposed/s);
  expect(code).toBe(0);
});

test("given a URL, it sends lines and prints the server's frames", async () => {
  const { server, url, stop } = await startWsServer();
  server.on('connection', (socket) => socket.on('message', (data) => socket.send(String(data).toUpperCase())));
  expect(await run('start', [url], 'one\r\ntwo\n').finally(stop)).toMatchObject({ stdout: 'ONE\nTWO\n', code: 0 });
});

test('a bad URL or a refused connection gives one clear line and a non-zero exit', async () => {
  const refused = `ws://127.0.0.1:${await freePort()}`;
  for (const [url, line] of [
    ['nonsense', /^.*URL is not valid.*\n$/],
    [refused, /^.*ECONNREFUSED.*\n$/],
  ] as const) {
    expect(await run('start', [url])).toEqual({ stdout: '', stderr: expect.stringMatching(line), code: 1 });
  }
});

test('the RPC example logs in, calls, streams and cancels on one socket, beside a topic feed', async () => {
  const { stdout, code } = await run('rpc');
  expect(stdout).toMatch(/logged in.*2 \+ 3 = 5.*countdown 3.*countdown 1.*gave up.*ann cancelled/s);
  expect([stdout.match(/a socket opened/g)?.length, stdout.includes('BTC is at'), code]).toEqual([1, true, 0]);
});
