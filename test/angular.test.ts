import { type ChildProcess, spawn } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import type { Browser, Page } from 'playwright-core';
import { launchChromium } from './support/chromium.js';
import { chromium, describeWith } from './support/programs.js';
import { checkSamples } from './support/samples.js';
import { freePort, stopProcess, untilListening } from './support/servers.js';
import { sh } from './support/shell.js';
import { until } from './support/waiting.js';

const APP = 'examples/angular';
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
    "a component's unit test passes with the mock swapped in",
    async () => {
      expect(await sh('npm test', APP)).toMatch(/Tests +1 passed/);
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
      const env = { ...process.env, PORT: `${port}`, BUILD: build };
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

    beforeAll(() => sh(`npx ng build ${flags}`, APP), LONG);
    beforeEach(async () => {
      port = await freePort();
      await startServer();
      page = await browser.newPage();
      page.on('pageerror', ({ message }) => problems.push(message));
      page.on('console', (line) => /^ERROR|NG0/.test(line.text()) && problems.push(line.text()));
      await page.goto(`http://127.0.0.1:${port}`);
      await reaches('connected');
    });
    afterEach(async () => {
      await page.close();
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

    test('a message that holds HTML shows as text', async () => {
      const html = '<img src="data:," onerror="document.title=1"><b>bold</b>';
      await page.getByLabel('Note').fill(html);
      await page.getByRole('button', { name: 'Post' }).click();
      await page.getByText(html, { exact: true }).waitFor();
      expect(await page.locator('app-notes img, app-notes b').count()).toBe(0);
    });
  });
});
