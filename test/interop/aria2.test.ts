import { type ChildProcess, spawn } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { createServer } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createPeer, type Peer } from 'rx-socket-connector';
import { NodeWebSocketConnector } from 'rx-socket-connector/node';
import { firstValueFrom } from 'rxjs';
import { describeWith, findAll } from '../support/programs.js';
import { freePort, listen, stopProcess, untilListening } from '../support/servers.js';
import { failureOf, record } from '../support/waiting.js';

const [aria2] = findAll('aria2c');

describeWith(aria2, 'aria2', 'against aria2', () => {
  let folder: string;
  let server: ChildProcess;
  let connector: NodeWebSocketConnector;
  let peer: Peer;

  beforeAll(async () => {
    folder = mkdtempSync(join(tmpdir(), 'aria2-'));
    const port = await freePort();
    const flags = ['--no-conf', '--enable-rpc', '--enable-dht=false', '--no-proxy=127.0.0.1', '--rpc-secret=s3'];
    server = spawn(aria2, [...flags, `--rpc-listen-port=${port}`, `--dir=${folder}`], { stdio: 'ignore' });
    await untilListening(port);
    connector = new NodeWebSocketConnector(`ws://127.0.0.1:${port}/jsonrpc`);
    const prepare = (message: any) => ({
      ...message,
      params: ['token:s3', ...(Array.isArray(message.params) ? message.params : [])],
    });
    peer = createPeer(connector, { prepare });
  });
  afterAll(async () => {
    await connector.disposeAsync();
    await stopProcess(server);
    rmSync(folder, { recursive: true });
  });

  test('a call gets its result, with the token that prepare adds', async () => {
    expect(await peer.call('aria2.getVersion')).toMatchObject({ version: expect.stringMatching(/^\d+\./) });
    expect(await failureOf(createPeer(connector).call('aria2.getVersion'))).toMatchObject({
      name: 'RpcError',
      message: 'Unauthorized',
    });
  });

  test('its errors arrive with its own codes', async () => {
    expect(await failureOf(peer.call('aria2.nothing'))).toMatchObject({ name: 'RpcError', code: 1 });
  });

  test('its notifications are observed', async () => {
    const files = createServer((_request, response) => response.setHeader('connection', 'close').end('content'));
    const completed = firstValueFrom(peer.observe('aria2.onDownloadComplete'));
    const gid = await peer.call('aria2.addUri', [[`http://127.0.0.1:${await listen(files)}/file`]]);
    expect(await completed.finally(() => files.close())).toEqual([{ gid }]);
  });

  test('our extensions do not upset it', async () => {
    const plain = createPeer(connector);
    using connection = await connector.connect();
    const states = record(connection.state$);
    record(plain.call$('aria2.getVersion', ['token:s3'])).stop();
    for (const extension of [firstValueFrom(plain.stream('items')), plain.auth('init')].map(failureOf)) {
      expect(await extension).toMatchObject({ name: 'RpcError' });
    }
    expect(await peer.enqueue('aria2.tellActive')).toEqual([]);
    expect(states.values).toEqual(['connected']);
  });
});
