// Playwright keeps every page visible, so these tests drive Chromium over its own protocol.
import { createServer } from 'node:http';
import { WebSocketServer } from 'ws';
import { bundleScript, root } from '../support/chromium.js';
import { chromium, describeWith } from '../support/programs.js';
import { RealTabs, type RealTab } from '../support/RealTabs.js';
import { listen } from '../support/servers.js';
import { until } from '../support/waiting.js';

describeWith(chromium, 'chromium', 'in a hidden Chromium tab whose timers are throttled', () => {
  const script = bundleScript(`${root}/packages/browser/src/index.ts`);
  const http = createServer((_request, response) =>
    response.setHeader('content-type', 'text/html; charset=utf-8').end(`<script>${script}</script>`),
  );
  const server = new WebSocketServer({ server: http });
  const received: Record<string, number> = {};
  let browser: RealTabs;
  let tab: RealTab;

  const create = (path: string, options: string) =>
    tab.run(
      `(connectors['${path}'] = new bundle.BrowserWebSocketConnector('${path}', ${options})).connect().then(() => 0)`,
    );

  /** Waits for `count` more messages on a socket. A throttled chain of timers would need a minute for each. */
  async function receivesMore(path: string, count: number) {
    const before = received[path];
    await until(() => received[path] >= before + count, 25_000);
    return received[path] - before;
  }

  beforeAll(async () => {
    server.on('connection', (socket, { url }) => {
      received[url!] = 0;
      socket.on('message', (frame) => {
        received[url!]++;
        if (String(frame) === 'ping') socket.send('pong');
      });
    });
    const url = `http://127.0.0.1:${await listen(http)}/`;
    // Chromium normally waits five minutes before it slows timers to one a minute.
    browser = new RealTabs(['--enable-features=IntensiveWakeUpThrottling:grace_period_seconds/1']);
    await browser.start();
    tab = await browser.open(url);
    await tab.run('window.connectors = {}');
    await create('/keep-alive', `{ keepAliveMs: 200, heartbeatPayload: () => 'ping' }`);
    await create('/heartbeat', `{ heartbeatIntervalMs: 200, heartbeatPayload: () => 'ping' }`);
    await create('/rate', '{ sendRate: { messages: 1, perMs: 200 } }');
    await create('/upload', '{}');
    await tab.run(`for (let n = 0; n < 1000; n++) connectors['/rate'].send('paced');
      (function tick() { window.lastTickAt = Date.now(); setTimeout(tick, 100); })()`);
    await browser.open(url);
    // The throttling has begun once the page's own chain of timers has stopped.
    await tab.waitFor(`document.visibilityState === 'hidden' && Date.now() - lastTickAt > 3000`, 80_000);
  }, 180_000);

  afterAll(async () => {
    await browser.stop();
    for (const socket of server.clients) socket.terminate();
    http.closeAllConnections();
    http.close();
  });

  test.each([
    ['keep-alives', '/keep-alive'],
    ['heartbeats', '/heartbeat'],
    ['messages that wait for sendRate', '/rate'],
  ])('%s go on being sent', async (_name, path) => {
    expect(await receivesMore(path, 3)).toBeGreaterThanOrEqual(3);
  });

  test('a large upload is handed to the socket without waiting for a timer', async () => {
    const sentAtOnce = await tab.run(`(async () => {
      let sent = 0;
      for (let n = 0; n < 256; n++) connectors['/upload'].send(new Uint8Array(65_536)).then(() => sent++);
      await Promise.resolve();
      return sent;
    })()`);
    expect(sentAtOnce).toBe(256);
    await until(() => received['/upload'] === 256);
  });
});
