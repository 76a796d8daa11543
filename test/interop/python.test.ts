import { type ChildProcess, spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { NodeWebSocketConnector } from 'rx-socket-connector/node';
import { firstValueFrom, take, toArray } from 'rxjs';
import { describeWith, pythonWithWebsockets } from '../support/programs.js';
import { stopProcess } from '../support/servers.js';
import { failureOf } from '../support/waiting.js';

const python = pythonWithWebsockets();

describeWith(python, 'python3-websockets', "against Python's websockets", () => {
  let server: ChildProcess;
  let url: string;
  let connector: NodeWebSocketConnector;

  function exchange(replies: number, ...frames: (string | Uint8Array)[]) {
    for (const frame of frames) void connector.send(frame);
    return firstValueFrom(connector.message$.pipe(take(replies), toArray()));
  }

  beforeAll(async () => {
    server = spawn(python!, [`${__dirname}/echo_server.py`]);
    url = `ws://127.0.0.1:${Number((await once(server.stdout!, 'data'))[0])}`;
  });
  beforeEach(() => {
    connector = new NodeWebSocketConnector(url, {
      protocols: ['chat.v1', 'chat.v2'],
      headers: { 'X-Token': 'a b; c' },
    });
  });
  afterEach(() => connector.disposeAsync());
  afterAll(() => stopProcess(server));

  test('text and binary come back as they went', async () => {
    const frames = ['héllo 🙂', '', new Uint8Array([0, 255]), new Uint8Array()];
    expect(await exchange(4, ...frames)).toStrictEqual(frames);
  });

  test('fragments arrive whole', async () => {
    expect(await exchange(2, 'fragments')).toStrictEqual(['é🙂', new Uint8Array([1, 2, 3])]);
  });

  test('16 MiB goes each way', async () => {
    const bytes = randomBytes(16 * 2 ** 20);
    const [echo] = await exchange(1, bytes);
    expect(bytes.equals(echo as Uint8Array)).toBe(true);
  });

  test('headers arrive, and a sub-protocol is agreed', async () => {
    expect(JSON.parse((await exchange(1, 'who'))[0] as string)).toEqual({ token: 'a b; c', protocol: 'chat.v2' });
    expect((await firstValueFrom(connector.status$)).protocol).toBe('chat.v2');
  });

  test.each([1000, 1011, 4321])("the server's close code %i arrives with its reason", async (closeCode) => {
    expect(await failureOf(exchange(1, `close ${closeCode}`))).toMatchObject({ closeCode, closeReason: 'as asked' });
  });

  test('our close code is acknowledged', async () => {
    await connector.connect();
    await connector.disconnect(3001, 'done');
    expect((await firstValueFrom(connector.status$)).lastClose?.code).toBe(3001);
  });
});
