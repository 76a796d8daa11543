import type { Browser, Page } from 'playwright-core';
import { launchChromium } from '../support/chromium.js';
import { chromium, describeWith } from '../support/programs.js';
import { pageScript } from './pageScript.js';
import { RealFarEnd } from './RealFarEnd.js';
import { inPages } from './scenarios/pages.js';

const NOT_FOR_FOLLOWERS = new RegExp(
  [
    // Its own close leaves the socket to the leader, and waits for nothing at the server.
    'closing ends within timeoutMs',
    'a state subscriber may connect, disconnect and dispose',
    // It pings its leader, and so always has a timer.
    "an idle socket's late close",
    // These count the attempts until the policy gives up. A follower then takes a turn, which is one attempt more.
    'each refused dial is one error',
    'the tries keep counting',
    'after giving up, a new connect counts afresh',
    'a handshake that throws fails the attempt',
    // These need a send or a greeting to cross in no time.
    'sendRate holds messages back',
    'retry\\(\\) on the lazy',
  ].join('|'),
);

describeWith(chromium, 'chromium', 'the contract, in Chromium', () => {
  let far: any;
  let browser: Browser;
  let page: Page;
  let script: string;
  const uncaught: Error[] = [];

  beforeAll(async () => {
    far = new RealFarEnd();
    browser = await launchChromium();
    script = pageScript();
  }, 90_000);
  // A page of its own for each, because Chromium slows the dials of a page that has seen many fail.
  beforeEach(async () => {
    page = await browser.newPage();
    page.on('pageerror', (error) => uncaught.push(error));
    await page.exposeFunction('callFarEnd', (method: string, args: unknown[]) => far[method](...args));
    await page.goto((await far.url()).replace('ws:', 'http:'));
    await page.addScriptTag({ content: script });
  });
  afterEach(async () => {
    await page.close();
    far.reset();
  });
  afterAll(() => Promise.all([browser.close(), far.stop()]));

  test.each(Object.keys(inPages))('%s', async (name) => {
    await page.evaluate(`bundle.run(${JSON.stringify(name)})`);
    expect(uncaught.splice(0)).toEqual([]);
  });

  test.each(Object.keys(inPages).filter((name) => !NOT_FOR_FOLLOWERS.test(name)))(
    'through a follower: %s',
    async (name) => {
      await page.evaluate(`bundle.run(${JSON.stringify(name)}, true)`);
      expect(uncaught.splice(0)).toEqual([]);
    },
  );
});
