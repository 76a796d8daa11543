import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readFileSync, rmSync } from 'node:fs';
import type { Browser, Page } from 'playwright-core';
import { launchChromium } from './support/chromium.js';
import { chromium, describeWith } from './support/programs.js';
import { checkSamples } from './support/samples.js';
import { freePort, stopProcess, untilListening } from './support/servers.js';
import { sh } from './support/shell.js';
import { until } from './support/waiting.js';

const APP = 'examples/angular';
const NOTES = 'dist/test-notes.jsonl';
const LONG = 900_000;
jest.setTimeout(90_000);

describeWith(chromium, 'chromium', 'the Angular dashboard, built against the packed package', () => {
  let browser: Browser;
  beforeAll(async () => {
    if (!existsSync(`${APP}/node_modules`)) await sh('npm ci --include=dev', APP);
    await sh(`npx tsx scripts/packInto.ts ${APP}`);
    browser = await launchChromium();
  }, LONG);
  afterAll(() => browser.close());

  test(
    "the components' unit tests pass with the mock swapped in",
    async () => {
      expect(await sh('npm test', APP)).toMatch(/Tests +3 passed/);
    },
    LONG,
  );

  test(
    "its server, and the Angular page's samples, type-check",
    async () => {
      await sh('npx tsc --noEmit', APP);
      expect(
        await checkSamples(['docs/angular.md'], `${APP}/build`, { experimentalDecorators: true, module: 'preserve' }),
      ).toBeGreaterThan(0);
    },
    LONG,
  );

  describe.each([
    ['zoneless', ''],
    ['zone', '--configuration zone'],
  ])('%s', (build, flags) => {
    let port: number;
    let server: ChildProcess;
    let log: string;
    let page: Page;
    const problems: string[] = [];
    const count = (line: string) => log.split(line).length - 1;
    const reaches = (state: string) => page.locator(`[data-state=${state}]`).waitFor();

    function startServer() {
      log = '';
      const env = { ...process.env, PORT: `${port}`, BUILD: build, NOTES };
      server = spawn(process.execPath, ['--import', 'tsx', 'server/main.ts'], { cwd: APP, env });
      server.stdout!.on('data', (chunk) => (log += chunk));
      return untilListening(port);
    }

    async function viewUpdates() {
      for (const metric of ['requests', 'latency', 'cpu']) {
        const line = () => page.locator(`[data-metric=${metric}] polyline`).getAttribute('points');
        const before = await line();
        await until(async () => (await line()) !== before);
      }
    }

    const press = (name: string) => page.getByRole('button', { name }).click();
    const notes = () => page.locator('app-notes li span').allInnerTexts();
    const shows = (...texts: string[]) => until(async () => `${await notes()}` === `${texts}`);

    async function logIn(name: string) {
      await page.getByLabel('Name').fill(name);
      await press('Log in');
    }

    async function post(text: string) {
      await page.getByLabel('Note').fill(text);
      await press('Post');
    }

    async function restartServer() {
      await startServer();
      await page.evaluate(`void dispatchEvent(new Event('online'))`);
      await reaches('connected');
    }

    beforeAll(() => sh(`npx ng build ${flags}`, APP), LONG);
    beforeEach(async () => {
      port = await freePort();
      rmSync(`${APP}/${NOTES}`, { force: true });
      await startServer();
      page = await (await browser.newContext()).newPage();
      page.on('pageerror', ({ message }) => problems.push(message));
      page.on('console', (line) => /^ERROR|NG0/.test(line.text()) && problems.push(line.text()));
      await page.goto(`http://127.0.0.1:${port}`);
      await reaches('connected');
    });
    afterEach(async () => {
      await page.context().close();
      await stopProcess(server);
      expect(problems.splice(0)).toEqual([]);
    });

    test('the server-side render finished, with the empty state', () => {
      const html = readFileSync(`${APP}/dist/${build}/browser/index.html`, 'utf8');
      expect(html).toMatch(/ng-server-context.*data-state="disconnected".*Latency/s);
    });

    test('the components share one socket, which idles out when the route is left', async () => {
      await viewUpdates();
      expect(count('socket opened')).toBe(1);
      await page.getByRole('link', { name: 'About' }).click();
      await reaches('disconnected');
      await until(() => count('socket closed'));
      expect(count('unsubscribed from')).toBe(4);
      await page.getByRole('link', { name: 'Overview' }).click();
      await viewUpdates();
    });

    test('it becomes stable with the heartbeat running, before and after the server is killed and restarted', async () => {
      expect(await page.evaluate(`'Zone' in window`)).toBe(build === 'zone');
      await page.locator('body[data-stable=true]').waitFor();
      // The longest waits that the jitter allows, so that the banner stays until its button is pressed.
      await page.evaluate('void (Math.random = () => 0.999)');
      await stopProcess(server);
      await page.getByText(/Retrying in [5-8] s/).waitFor();
      await startServer();
      await page.getByRole('button', { name: 'Retry now' }).click();
      await page.getByRole('alert').waitFor({ state: 'detached', timeout: 3000 });
      await viewUpdates();
      await page.locator('body[data-stable=true]').waitFor();
    });

    test('a typed call shows its loading, success and error states', async () => {
      await page.getByRole('button', { name: 'search' }).click();
      await page.getByText('Checking…').waitFor();
      await page.getByText(/search has \d healthy nodes/).waitFor();
      await page.getByRole('button', { name: 'billing' }).click();
      expect(await page.locator('output[data-status=fail]').innerText()).toBe(
        'billing did not answer its health check',
      );
    });

    test("a second user sees nothing of the first's, and sends nothing of it", async () => {
      await logIn('ann');
      await post('seen by ann');
      await shows('seen by ann');
      await stopProcess(server);
      await reaches('reconnecting');
      await post('unsent by ann');
      await press('Log out');
      await logIn('bob');
      await page.getByLabel('Note').waitFor();
      expect(await notes()).toEqual([]);

      await restartServer();
      await post('by bob');
      await shows('by bob');
      expect(readFileSync(`${APP}/${NOTES}`, 'utf8')).not.toContain('unsent');
      await press('Log out');
      await logIn('ann');
      await shows('unsent by ann', 'seen by ann');
    });

    test('a second tab follows the first, shares its socket and its login, and takes over', async () => {
      await logIn('ann');
      await post('one');
      await shows('one');
      const [first, sockets] = [page, count('socket opened')];
      page = await first.context().newPage();
      await page.goto(first.url());
      await shows('one');
      await viewUpdates();
      expect([await first.locator('.role').innerText(), await page.locator('.role').innerText()]).toEqual([
        'leader',
        'follower',
      ]);
      expect(count('socket opened')).toBe(sockets);
      await press('Log out');
      await first.getByLabel('Name').waitFor();
      await first.close();
      await page.getByText('leader').waitFor();
      await viewUpdates();
    });

    test('a note that is written offline is pending, also after a reload, and is sent on reconnect', async () => {
      let offline = true;
      await logIn('ann');
      await page.routeWebSocket('**/live', (socket) => void (offline ? socket.close() : socket.connectToServer()));
      await page.reload();
      await post('offline');
      const pending = page.locator('[data-unsent=pending] span', { hasText: 'offline' });
      await pending.waitFor();
      await page.reload();
      await pending.waitFor();
      offline = false;
      await page.evaluate(`void dispatchEvent(new Event('online'))`);
      await shows('offline');
      await pending.waitFor({ state: 'detached' });
    });

    test('a note that fails offers retry and discard', async () => {
      const failed = page.locator('[data-unsent=failed]');
      await logIn('ann');
      for (const text of ['same', 'same', 'other']) await post(text);
      await shows('other', 'same');
      await failed.getByRole('button', { name: 'Retry' }).click();
      await shows('same', 'other', 'same');
      await post('same');
      await failed.getByText('Same as your last note').waitFor();
      await press('Discard');
      await failed.waitFor({ state: 'detached' });
    });

    test('the stream of notes goes on after a deploy, with no gap or double', async () => {
      await logIn('ann');
      await post('before');
      await shows('before');
      await press('search');
      await page.getByText('Checking…').waitFor();
      server.kill('SIGTERM');
      await once(server, 'exit');
      // A drain, unlike a crash, lets the running call finish.
      await page.getByText(/search has \d healthy nodes/).waitFor();
      await post('during');
      await restartServer();
      await post('after');
      await shows('after', 'during', 'before');
    });

    test('a flood causes no more than about one change detection a frame, and the view keeps up', async () => {
      const progress = async () =>
        (await page.locator('app-flood output').innerText()).match(/\d+/g)?.map(Number) ?? [];
      const start = performance.now();
      const shown = new Set();
      await press('Send 2,000 a second');
      await until(async () => shown.add((await progress())[0]).has(6000), 60_000);
      const [, renders] = await progress();
      const frames = (performance.now() - start) / 16;
      expect(shown.size).toBeGreaterThan(10);
      // Without zone.js Angular paces itself.
      if (build === 'zone') expect(renders).toBeLessThan(1.2 * frames);
    });

    test('a message that holds HTML shows as text', async () => {
      const html = '<img src="data:," onerror="document.title=1"><b>bold</b>';
      await logIn('ann');
      await post(html);
      await page.getByText(html, { exact: true }).waitFor();
      expect(await page.locator('app-notes img, app-notes b').count()).toBe(0);
    });
  });
});
