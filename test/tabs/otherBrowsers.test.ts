import { bundleScript } from '../support/chromium.js';
import { describeWith, firefox } from '../support/programs.js';
import { RemotePage } from '../support/RemotePage.js';
import { checkWork } from './checkWork.js';
import { TabServer } from './TabServer.js';

/** Nothing drives Firefox's tabs here, so one page opens the others, and can neither crash nor freeze them. */
const SCENARIO = (url: string) => `(async () => {
  const until = async (condition) => { while (!condition()) await new Promise((done) => setTimeout(done, 10)); };
  const tabs = [];
  while (tabs.length < 4) {
    const tab = open('/tab');
    await until(() => tab.bundle);
    await tab.bundle.start('${url}');
    tabs.push(tab);
  }
  const answered = await Promise.all(tabs.map(({ bundle }, index) => bundle.callMany(index, 1000)));
  const roles = tabs.map(({ bundle }) => bundle.role);
  const busy = tabs.map(({ bundle }, index) => bundle.keepBusy(index)).slice(2);
  const goOn = (counts = busy.map(({ count }) => count())) => until(() => busy.every(({ count }, index) => count() > counts[index] + 50));
  await goOn();
  tabs[0].close();
  await goOn();
  tabs[1].location.href = '/tab?elsewhere';
  await until(() => tabs[2].bundle.role === 'leader');
  await goOn();
  for (const { stop } of busy) stop();
  await until(() => busy.every(({ settled }) => settled()));
  await callFarEnd('report', [answered, roles, busy.map(({ report }) => report())]);
})()`;

describeWith(firefox, 'firefox-esr', "Firefox's tabs", () => {
  test('share one socket, and lose nothing when one leader closes and the next leaves the page', async () => {
    const server = await new TabServer('').start();
    let [answered, roles, reports]: any[] = [];
    const page = new RemotePage(
      bundleScript(`${__dirname}/page.ts`),
      async (_method, args) => ([answered, roles, reports] = args),
    );
    try {
      await page.open('Firefox');
      expect(await page.run(SCENARIO(server.url))).toEqual([]);
      expect([answered, roles]).toEqual([
        [true, true, true, true],
        ['leader', 'follower', 'follower', 'follower'],
      ]);
      for (const tab of [2, 3]) checkWork(server, tab, reports[tab - 2]);
      expect(server.logins).toEqual(['ann', 'ann', 'ann']);
    } finally {
      await page.close();
      server.stop();
    }
  }, 120_000);
});
