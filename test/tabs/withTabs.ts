import { bundleScript } from '../support/chromium.js';
import { RealTabs } from '../support/RealTabs.js';
import { TabServer } from './TabServer.js';

/** Gives each test of a suite a browser with no tabs, and a server of that page. It fails one in which a throw goes uncaught. */
export function withTabs(page: string, use: (browser: RealTabs, server: TabServer) => void) {
  let browser: RealTabs;
  let server: TabServer;
  let script: string;
  beforeAll(() => {
    script = bundleScript(page);
    return (browser = new RealTabs()).start();
  });
  beforeEach(async () => use(browser, (server = await new TabServer(script).start())));
  afterEach(async () => {
    await browser.clear();
    server.stop();
    expect(browser.uncaught.splice(0)).toEqual([]);
  });
  afterAll(() => browser.stop());
}
