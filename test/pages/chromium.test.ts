import type { Browser, Page } from 'playwright-core';
import { RealFarEnd } from '../contract/RealFarEnd.js';
import { bundleScript, launchChromium, root } from '../support/chromium.js';
import { chromium, describeWith } from '../support/programs.js';
import { until } from '../support/waiting.js';

describeWith(chromium, 'chromium', 'in Chromium', () => {
  let far: RealFarEnd;
  let browser: Browser;
  let page: Page;
  const reaches = (state: string) => page.waitForFunction(`connector.state === '${state}'`);
  const create = (options: string) =>
    page.evaluate(`void (connector = new bundle.BrowserWebSocketConnector('feed?a=1', ${options}))`);
  const returnToTab = () => page.evaluate(`document.dispatchEvent(new Event('visibilitychange'))`);

  beforeAll(async () => {
    far = new RealFarEnd();
    browser = await launchChromium();
  }, 90_000);
  beforeEach(async () => {
    page = await browser.newPage();
    await page.goto(`${(await far.url()).replace('ws:', 'http:')}app/`);
    await page.addScriptTag({ content: bundleScript(`${root}/packages/browser/src/index.ts`) });
  });
  afterEach(() => page.close().then(() => far.reset()));
  afterAll(() => Promise.all([browser.close(), far.stop()]));

  test('a relative URL is resolved against the page', async () => {
    await create('{}');
    await page.evaluate('connector.send("x")');
    expect(await far.dials()).toMatchObject([{ url: '/app/feed?a=1' }]);
  });

  test('going offline and online again reconnects without sitting out the wait', async () => {
    await create('{ reconnectAfterMs: () => 3_600_000 }');
    await page.evaluate('void connector.connect()');
    await reaches('connected');
    await page.context().setOffline(true);
    await far.cut();
    await reaches('reconnecting');
    await page.context().setOffline(false);
    await reaches('connected');
    expect(await far.dials()).toHaveLength(2);
  });

  test('coming back to the tab checks the link', async () => {
    await create('{ heartbeatIntervalMs: 3_600_000 }');
    await page.evaluate('connector.connect().then(() => 0)');
    await returnToTab();
    await until(async () => (await far.dials())[0].received.length);
    expect((await far.dials())[0].received).toEqual([expect.stringContaining('"event":"heartbeat"')]);
  });

  test('going offline sends the heartbeat early, so a dead link is noticed', async () => {
    await create('{ heartbeatIntervalMs: 3_600_000, heartbeatTimeoutMs: 100 }');
    await page.evaluate(
      'connector.error$.subscribe((error) => (window.error = error)); connector.connect().then(() => 0)',
    );
    await page.context().setOffline(true);
    await reaches('disconnected');
    expect(await page.evaluate('error.message')).toContain('heartbeat went unanswered');
  });

  test('going offline does not cut a retry delay short', async () => {
    await create('{ reconnectAfterMs: () => 3_600_000 }');
    await page.evaluate('connector.connect().then(() => 0)');
    await far.cut();
    await reaches('reconnecting');
    await page.evaluate(`connector.status$.subscribe((status) => (window.latest = status));
      addEventListener('offline', () => (window.statusWhenOffline = latest))`);
    await page.context().setOffline(true);
    await page.waitForFunction('window.statusWhenOffline');
    expect(await page.evaluate('statusWhenOffline')).toMatchObject({ attempt: 1, retryAt: expect.any(Number) });
  });

  test('what a page sends as it comes back from the back/forward cache goes on the next socket', async () => {
    const caching = await launchChromium(['--disable-back-forward-cache']);
    try {
      const tab = await caching.newPage();
      const home = page.url();
      await tab.goto(home);
      await tab.addScriptTag({ content: bundleScript(`${root}/packages/browser/src/index.ts`) });
      await tab.evaluate(`addEventListener('pageshow', ({ persisted }) => persisted && connector.send('back'));
        connector = new bundle.BrowserWebSocketConnector('feed');
        connector.connect().then(() => 0)`);
      await tab.goto(`${home}elsewhere`);
      await tab.evaluate('history.back()');
      await until(async () => (await far.dials())[1]?.received.length);
      expect((await far.dials()).map(({ received }) => received)).toEqual([[], ['back']]);
    } finally {
      await caching.close();
    }
  }, 90_000);

  test('with no consumer, neither the tab nor the network opens anything', async () => {
    await create('{ idleTimeoutMs: 0, reconnectAfterMs: () => 0 }');
    await page.evaluate('connector.send("x")');
    await reaches('disconnected');
    await returnToTab();
    expect(await page.evaluate(`dispatchEvent(new Event('online')), connector.state`)).toBe('disconnected');
  });
});
