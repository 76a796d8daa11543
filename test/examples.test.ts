import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { freePort, startWsServer, stopProcess } from './support/servers.js';
import { until } from './support/waiting.js';

function start(script: string, args: string[]) {
  const child = spawn(process.execPath, ['--import', 'tsx', `examples/${script}.ts`, ...args]);
  const seen = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr'] as const) child[name].on('data', (chunk) => (seen[name] += chunk));
  return { child, seen, ended: once(child, 'close').then(([code]) => ({ ...seen, code })) };
}

function run(example: string, args: string[] = [], input = '') {
  const { child, ended } = start(`${example}/main`, args);
  child.stdin.end(input);
  return ended;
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

describe('as a Unix tool', () => {
  let host: Awaited<ReturnType<typeof startWsServer>>;
  beforeEach(async () => (host = await startWsServer()));
  afterEach(() => host.stop());
  const nextSocket = async () => (await once(host.server, 'connection'))[0];

  test('it has --help, and names a wrong argument', async () => {
    const [help, wrong] = await Promise.all([run('start', ['--help']), run('start', ['--wait', 'soon', host.url])]);
    expect(help).toEqual({ stdout: expect.stringMatching(/^Usage:.*--wait/s), stderr: '', code: 0 });
    expect(wrong).toEqual({ stdout: '', stderr: expect.stringMatching(/^--wait must be/), code: 2 });
  });

  test.each(['500', '0'])(
    "a server's close with an error code gives its reason and exits with 1 (--wait %s)",
    async (wait) => {
      host.server.on('connection', (socket) => socket.on('message', () => socket.close(4401, 'Bad token')));
      expect(await run('start', ['--wait', wait, host.url], 'login\n')).toEqual({
        stdout: '',
        stderr: expect.stringMatching(/^.*4401.*Bad token.*\n$/),
        code: 1,
      });
    },
  );

  test('--wait sets how long a last reply may take', async () => {
    host.server.on('connection', (socket) =>
      socket.on('message', () => setTimeout(() => (socket.send('late'), socket.close()), 900)),
    );
    expect(await run('start', [host.url, '--wait', 'Infinity'], 'ask\n')).toEqual({
      stdout: 'late\n',
      stderr: '',
      code: 0,
    });
  });

  test.each([
    ['a closed pipe', 0],
    ['Ctrl-C', 130],
  ])('%s ends it quietly, and closes with 1000', async (how, code) => {
    const { child, seen, ended } = start('start/main', [host.url]);
    const socket = await nextSocket();
    const closed = once(socket, 'close');
    socket.send('one');
    await until(() => seen.stdout);
    if (how === 'Ctrl-C') child.kill('SIGINT');
    else child.stdout.destroy().on('close', () => socket.send('two'));
    expect([await ended, (await closed)[0]]).toEqual([{ stdout: 'one\n', stderr: '', code }, 1000]);
  });
});

test("the cluster's chat names the URL and the cause while it reconnects", async () => {
  const url = `ws://127.0.0.1:${await freePort()}`;
  const { child, seen } = start('cluster/chat', ['ann', url]);
  await until(() => seen.stderr.includes('reconnecting'), 20_000).finally(() => stopProcess(child));
  expect(seen.stderr).toMatch(new RegExp(`reconnecting to ${url}.*ECONNREFUSED`));
});

test('the RPC example logs in, calls, streams and cancels on one socket, beside a topic feed', async () => {
  const { stdout, code } = await run('rpc');
  expect(stdout).toMatch(/logged in.*2 \+ 3 = 5.*countdown 3.*countdown 1.*gave up.*ann cancelled/s);
  expect([stdout.match(/a socket opened/g)?.length, stdout.includes('BTC is at'), code]).toEqual([1, true, 0]);
});
