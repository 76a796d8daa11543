import { spawn } from 'node:child_process';
import { EventEmitter, once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import WebSocket from 'ws';
import { chromium } from './programs.js';
import { until } from './waiting.js';

/** An origin that is no secure context, and so has no Web Locks. */
export const PLAIN_HOST = 'plain.test';

const FLAGS = [
  '--headless',
  '--no-sandbox',
  '--disable-gpu',
  '--disable-quic',
  '--disable-background-networking',
  '--disable-component-update',
  '--disable-breakpad',
  '--disable-dev-shm-usage',
  '--no-first-run',
  '--no-proxy-server',
  '--remote-debugging-port=0',
  `--host-resolver-rules=MAP ${PLAIN_HOST} 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1`,
];

/** Chromium over its own protocol. Playwright would keep its tabs from freezing, and out of the back/forward cache. */
export class RealTabs {
  /** What has gone uncaught in any tab. */
  readonly uncaught: string[] = [];
  readonly #home = mkdtempSync(join(tmpdir(), 'rx-socket-tabs-'));
  readonly #browser;
  readonly #replies = new EventEmitter();
  #ws!: WebSocket;
  #commands = 0;
  #profile: string | undefined;

  constructor(flags: string[] = []) {
    const args = [...FLAGS, ...flags, `--user-data-dir=${this.#home}`, 'about:blank'];
    this.#browser = spawn(chromium!, args, { detached: true, stdio: ['ignore', 'ignore', 'pipe'] });
  }

  async start() {
    let output = '';
    this.#browser.stderr.on('data', (chunk) => (output += chunk));
    await until(() => /ws:\S+\n/.test(output), 80_000);
    this.#ws = new WebSocket(/ws:\S+/.exec(output)![0]).on('message', (data) => {
      const { id, method, params, ...reply } = JSON.parse(String(data));
      if (method === 'Runtime.exceptionThrown') this.uncaught.push(params.exceptionDetails.exception?.description);
      if (method === 'Page.javascriptDialogOpening') this.#replies.emit(`dialog in ${reply.sessionId}`);
      this.#replies.emit(String(id), reply);
    });
    await once(this.#ws, 'open');
  }

  async command(method: string, params = {}, sessionId?: string) {
    const id = ++this.#commands;
    this.#ws.send(JSON.stringify({ id, method, params, sessionId }));
    const [{ result, error }] = await once(this.#replies, String(id));
    if (error) throw new Error(`${method}: ${error.message}`);
    return result;
  }

  /** Opens a page whose script defines `bundle`. It hides the other tabs, unless it is in a window of its own. */
  async open(url: string, { newWindow }: { newWindow?: boolean } = {}) {
    this.#profile ??= (await this.command('Target.createBrowserContext')).browserContextId;
    const { targetId } = await this.command('Target.createTarget', {
      url: 'about:blank',
      browserContextId: this.#profile,
      newWindow,
    });
    const { sessionId } = await this.command('Target.attachToTarget', { targetId, flatten: true });
    const command = (method: string, params?: object) => this.command(method, params, sessionId);
    const run = async (expression: string) => {
      const { result, exceptionDetails } = await command('Runtime.evaluate', {
        expression,
        awaitPromise: true,
        returnByValue: true,
      });
      if (exceptionDetails) throw new Error(exceptionDetails.exception?.description);
      return result.value;
    };
    const waitFor = (expression: string, limitMs?: number) => until(() => run(expression).catch(() => false), limitMs);
    const load = async (url: string) => {
      await command('Page.navigate', { url });
      await waitFor(`document.readyState === 'complete' && 'bundle' in window`);
    };
    await command('Runtime.enable');
    await load(url);
    return {
      command,
      run,
      waitFor,
      load,
      /** Makes this the visible tab, and so hides the others. */
      show: () => this.command('Target.activateTarget', { targetId }),
      /** Runs an expression that opens a dialog. The returned function accepts it, and gives the expression's value. */
      openDialog: async (expression: string) => {
        await command('Page.enable');
        const opening = once(this.#replies, `dialog in ${sessionId}`);
        const value = run(`new Promise((resolve) => setTimeout(() => resolve(${expression})))`);
        await opening;
        return () => command('Page.handleJavaScriptDialog', { accept: true }).then(() => value);
      },
      close: () => this.command('Target.closeTarget', { targetId }),
      // A crashed page answers nothing.
      crash: () => void command('Page.crash').catch(() => undefined),
    };
  }

  /** Closes every tab, and forgets all that they have stored. */
  async clear() {
    if (this.#profile) await this.command('Target.disposeBrowserContext', { browserContextId: this.#profile });
    this.#profile = undefined;
  }

  async stop() {
    this.#ws?.terminate();
    process.kill(-this.#browser.pid!, 'SIGKILL');
    await once(this.#browser, 'exit');
    rmSync(this.#home, { recursive: true, force: true, maxRetries: 5 });
  }
}

export type RealTab = Awaited<ReturnType<RealTabs['open']>>;
