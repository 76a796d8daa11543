import { describeWith, firefox, webkit } from '../support/programs.js';
import { RemotePage } from '../support/RemotePage.js';
import { pageScript } from './pageScript.js';
import { RealFarEnd } from './RealFarEnd.js';
import { inPages } from './scenarios/pages.js';

/** What the browser's own WebSocket does not allow. */
const IMPOSSIBLE = {
  // It keeps the TCP connection of an upgrade that has been cancelled.
  Firefox: /cancels a pending upgrade|an unanswered upgrade times out/,
  // It sends `%7E` as `~`, so a query is not kept byte for byte. And its `bufferedAmount` falls to 0 with nothing read.
  WebKit: /providers are asked again|a server that does not read/,
};

for (const [browser, found, packages] of [
  ['Firefox', firefox, 'firefox-esr'],
  ['WebKit', webkit, 'webkit2gtk-driver xvfb xauth'],
] as const) {
  describeWith(found, packages, `the contract, in ${browser}`, () => {
    let far: any;
    let page: RemotePage;

    beforeAll(async () => {
      far = new RealFarEnd();
      page = new RemotePage(pageScript(), (method, args) => far[method](...args.map((arg) => arg ?? undefined)));
      await page.open(browser);
    }, 90_000);
    afterEach(() => far.reset());
    afterAll(() => Promise.all([page.close(), far.stop()]));

    test.each(Object.keys(inPages).filter((name) => !IMPOSSIBLE[browser].test(name)))('%s', async (name) => {
      expect(await page.run(`bundle.run(${JSON.stringify(name)})`)).toEqual([]);
    });
  });
}
