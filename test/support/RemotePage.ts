import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createServer, type ServerResponse } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { firefox, webkit } from './programs.js';
import { listen } from './servers.js';
import { until } from './waiting.js';

const SCRIPT = '<script src="/script.js"></script>';
/** Each load asks for one expression, posts how it went, and reloads. */
const PAGE = `${SCRIPT}<script type="module">
  const post = (path, value) => fetch(path, { method: 'POST', body: JSON.stringify(value) }).then((r) => r.json());
  const uncaught = [];
  addEventListener('error', ({ message }) => uncaught.push(message));
  addEventListener('unhandledrejection', ({ reason }) => uncaught.push(String(reason)));
  window.callFarEnd = (method, args) => post('/call', [method, args]);
  const expression = await post('/next', 0);
  const late = new Promise((_, reject) => setTimeout(reject, 25_000, 'It did not end'));
  const outcome = await Promise.race([eval(expression), late]).then(() => [], (error) => [error + '\\n' + error?.stack]);
  await post('/done', [...outcome, ...uncaught]);
  location.reload();
</script>`;

/** It talks only to loopback, and does not slow the dials to a host that has refused some. */
const FIREFOX_PREFERENCES = {
  'network.websocket.delay-failed-reconnects': false,
  'dom.disable_open_during_load': false,
  'network.proxy.type': 1,
  'network.proxy.http': '127.0.0.1',
  'network.proxy.ssl': '127.0.0.1',
  'network.proxy.failover_direct': false,
  'network.proxy.allow_bypass': false,
  'network.dns.disabled': true,
  'network.captive-portal-service.enabled': false,
  'network.connectivity-service.enabled': false,
  'datareporting.policy.dataSubmissionEnabled': false,
  'datareporting.healthreport.uploadEnabled': false,
  'toolkit.telemetry.enabled': false,
  'app.update.enabled': false,
  'app.normandy.enabled': false,
};

/** A page in a browser that Playwright cannot drive here, so it takes its orders over HTTP. */
export class RemotePage {
  readonly #home = mkdtempSync(join(tmpdir(), 'rx-socket-browser-'));
  readonly #children: ChildProcess[] = [];
  readonly #server;
  #idle: ServerResponse | undefined;
  #onDone: (failures: string[]) => void = () => undefined;

  constructor(script: string, call: (method: string, args: unknown[]) => Promise<unknown>) {
    this.#server = createServer(async (request, response) => {
      const body = await text(request);
      if (request.url === '/') response.setHeader('content-type', 'text/html; charset=utf-8').end(PAGE);
      else if (request.url === '/script.js') response.setHeader('content-type', 'text/javascript').end(script);
      else if (request.url!.startsWith('/tab'))
        response.setHeader('content-type', 'text/html; charset=utf-8').end(SCRIPT);
      else if (request.url === '/next') this.#idle = response;
      else if (request.url === '/call')
        response.end(JSON.stringify((await call(...(JSON.parse(body) as [any, any]))) ?? null));
      else if (request.url === '/done') response.end('0', () => this.#onDone(JSON.parse(body)));
      else response.writeHead(404).end();
    });
  }

  async open(browser: 'Firefox' | 'WebKit') {
    const port = await listen(this.#server);
    const url = `http://127.0.0.1:${port}/`;
    if (browser === 'Firefox') {
      // Whatever it would fetch from elsewhere goes to our own server, and gets nothing.
      const preferences = { ...FIREFOX_PREFERENCES, 'network.proxy.http_port': port, 'network.proxy.ssl_port': port };
      const lines = Object.entries(preferences).map(
        ([name, value]) => `user_pref("${name}", ${JSON.stringify(value)});`,
      );
      writeFileSync(join(this.#home, 'user.js'), lines.join('\n'));
      this.#start(firefox, ['--headless', '--no-remote', '--profile', this.#home, url]);
    } else {
      const screen = this.#start('Xvfb', ['-displayfd', '1', '-nolisten', 'tcp']);
      const [display] = await once(screen.stdout!, 'data');
      this.#start(webkit!, [url], { DISPLAY: `:${parseInt(display)}` });
    }
    await until(() => this.#idle, 80_000);
  }

  /** Gives what the expression's promise rejected with, and what went uncaught meanwhile. */
  async run(expression: string) {
    await until(() => this.#idle, 20_000);
    this.#idle!.end(JSON.stringify(expression));
    this.#idle = undefined;
    return new Promise<string[]>((resolve) => (this.#onDone = resolve));
  }

  async close() {
    for (const child of this.#children.reverse()) {
      // Each leads a group, which its own helper processes are in.
      const stopped = child.exitCode === null && child.signalCode === null ? once(child, 'exit') : undefined;
      if (stopped) process.kill(-child.pid!, 'SIGTERM');
      await stopped;
    }
    this.#server.closeAllConnections();
    this.#server.close();
    rmSync(this.#home, { recursive: true, force: true, maxRetries: 5 });
  }

  #start(program: string, args: string[], more = {}) {
    const env = { ...process.env, HOME: this.#home, MOZ_CRASHREPORTER_DISABLE: '1', ...more };
    const child = spawn(program, args, { env, detached: true, stdio: ['ignore', 'pipe', 'ignore'] });
    child.stdout.resume();
    this.#children.push(child);
    return child;
  }
}
