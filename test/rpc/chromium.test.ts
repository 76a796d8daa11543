import { bundleScript, launchChromium } from '../support/chromium.js';
import { chromium, describeWith } from '../support/programs.js';
import { startServer } from './startServer.js';

describeWith(chromium, 'chromium', 'RPC from Chromium', () => {
  test("a call and a stream run over a socket, and over the page's own ports", async () => {
    const [{ url, stop }, browser] = await Promise.all([startServer(), launchChromium()]);
    try {
      const page = await browser.newPage();
      await page.goto(url.replace('ws:', 'http:'));
      await page.addScriptTag({ content: bundleScript(`${__dirname}/page.ts`) });
      expect(await page.evaluate(`bundle.overSocket('${url}')`)).toEqual([5, 499_500]);
      expect(await page.evaluate('bundle.overPorts()')).toEqual([5, 499_500]);
    } finally {
      await browser.close();
      await stop();
    }
  }, 90_000);
});
