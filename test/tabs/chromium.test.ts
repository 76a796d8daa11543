import { bundleScript } from '../support/chromium.js';
import { chromium, describeWith } from '../support/programs.js';
import { PLAIN_HOST, type RealTab, type RealTabs } from '../support/RealTabs.js';
import { withReleaseSources } from '../support/releases.js';
import { range, until } from '../support/waiting.js';
import { checkWork } from './checkWork.js';
import type { TabServer } from './TabServer.js';
import { withTabs } from './withTabs.js';

jest.setTimeout(90_000);

describeWith(chromium, 'chromium', "Chromium's tabs", () => {
  let browser: RealTabs;
  let server: TabServer;
  const all = (tabs: RealTab[], expression: string) =>
    Promise.all(tabs.map((tab, index) => tab.run(expression.replaceAll('TAB', `${index}`))));

  /** Connected tabs, of which the first leads. */
  async function open(count: number, args = '', url = server.url) {
    const tabs: RealTab[] = [];
    while (tabs.length < count) {
      tabs.push(await browser.open(url));
      await tabs.at(-1)!.run(`bundle.start('/', ${args})`);
    }
    return tabs;
  }

  withTabs(`${__dirname}/page.ts`, (...fresh) => ([browser, server] = fresh));

  test('five make 1,000 calls each at once, on one socket with one login, and each gets its own answers', async () => {
    const tabs = await open(5);
    expect(await all(tabs, 'bundle.callMany(TAB, 1000)')).toEqual([true, true, true, true, true]);
    expect(await all(tabs, 'bundle.role')).toEqual(['leader', 'follower', 'follower', 'follower', 'follower']);
    expect([server.ends.length, server.logins]).toEqual([1, ['ann']]);
  });

  test('a topic is subscribed and unsubscribed once, also when a tab crashes, and a late tab gets its replay', async () => {
    const [, early, late] = await open(3);
    await early.run(`void (seen = bundle.record(bundle.topics('a')))`);
    await early.waitFor('seen.values.length > 5');
    const before = (await early.run('seen.values.at(-1)')).n;
    await late.run(`void (seen = bundle.record(bundle.topics('a')))`);
    await late.waitFor('seen.values.length > 10');
    const numbers = await late.run('seen.values.map(({ n }) => n)');
    expect(numbers).toEqual(range(numbers.length).map((n) => n + numbers[0]));
    expect(numbers[0]).toBeGreaterThanOrEqual(before - 2);
    await early.run('seen.stop()');
    late.crash();
    await until(() => server.told.length > 1);
    expect(server.told).toEqual([{ sub: 'a' }, { unsub: 'a' }]);
  });

  const troubles: Record<string, (leader: RealTab) => Promise<(() => Promise<unknown>) | void>> = {
    closes: async (leader) => void (await leader.close()),
    crashes: async (leader) => leader.crash(),
    async freezes(leader) {
      await leader.command('Page.setWebLifecycleState', { state: 'frozen' });
      return async () => {
        await leader.command('Page.setWebLifecycleState', { state: 'active' });
        expect(await leader.run('bundle.events')).toEqual(['freeze']);
      };
    },
    async hangs(leader) {
      // It blocks with no work, so that the other tabs have the processor.
      await leader.command('Debugger.enable');
      await leader.command('Debugger.pause');
      return () => leader.command('Debugger.resume');
    },
    async 'goes into the back/forward cache'(leader) {
      await leader.load(`${server.url}elsewhere`);
      return async () => {
        // The page must answer before it navigates.
        await leader.run('void setTimeout(() => history.back(), 50)');
        await leader.waitFor(`bundle.events.includes('restored')`);
      };
    },
  };

  test.each(Object.entries(troubles))(
    'when the leader %s, nothing that resolved is lost, doubled or reordered',
    async (_name, trouble) => {
      const tabs = await open(3);
      const [leader, ...others] = tabs;
      await all(tabs, 'void (busy = bundle.keepBusy(TAB))');
      for (const tab of tabs) await tab.waitFor('busy.count() > 20');
      const revive = await trouble(leader);
      await until(() => server.logins.length === 2, 20_000);
      await revive?.();
      const living = revive ? tabs : others;
      for (const tab of living) await tab.waitFor(`busy.count() > ${(await tab.run('busy.count()')) + 20}`);
      await all(living, 'busy.stop()');
      for (const tab of living) {
        await tab.waitFor(`busy.settled() && busy.report().read.length >= ${server.log.length}`);
        checkWork(server, tabs.indexOf(tab), await tab.run('busy.report()'));
      }
      await until(() => server.open.length === 1);
      expect((await all(living, 'bundle.role')).filter((role) => role === 'leader')).toHaveLength(1);
    },
  );

  describe('a real dialog', () => {
    const QUICK_TAKEOVER = `'ann', Infinity, { takeoverMs: 1500 }`;

    test('in the leader does not fail the call that follows it', async () => {
      const [leader] = await open(2, QUICK_TAKEOVER);
      await leader.show();
      const accept = await leader.openDialog(`confirm('Delete?') && bundle.peer.call('note', [0, 0])`);
      await until(() => server.logins.length === 2, 20_000);
      expect(await accept()).toBe(1);
      expect([server.notes, server.ends.length, await leader.run('bundle.role')]).toEqual([[[0, 0]], 2, 'follower']);
    });

    test('in a tab that is elected behind it disturbs no other tab when it closes', async () => {
      const [leader] = await open(1, QUICK_TAKEOVER);
      const others: RealTab[] = [];
      while (others.length < 3) {
        others.push(await browser.open(server.url, { newWindow: true }));
        await others.at(-1)!.run(`bundle.start('/', ${QUICK_TAKEOVER})`);
      }
      const [blocked, ...rest] = others;
      const accept = await blocked.openDialog(`confirm('Save?') && bundle.peer.call('echo', [1])`);
      await leader.close();
      await until(() => server.logins.length === 2, 20_000);
      await all(rest, `bundle.peer.enqueue('echo').then(() => void (seen = bundle.record(bundle.connector.state$)))`);
      expect(await accept()).toEqual([1]);
      expect(await all(rest, `bundle.peer.call('echo').then(() => seen.values)`)).toEqual([
        ['connected'],
        ['connected'],
      ]);
      expect(server.ends).toHaveLength(2);
    });
  });

  describe("a hidden leader's long retry delay", () => {
    const SLOW_RETRY = `'ann', Infinity, { retryMs: 600_000 }`;

    test('ends when another tab becomes visible', async () => {
      const tabs = await open(2, SLOW_RETRY);
      await browser.open(server.url);
      for (const tab of tabs) await tab.waitFor(`document.visibilityState === 'hidden'`);
      server.open[0].ws.terminate();
      await tabs[1].waitFor(`bundle.connector.state === 'reconnecting'`);
      await tabs[1].show();
      for (const tab of tabs) await tab.waitFor(`bundle.connector.state === 'connected'`);
      expect([server.ends.length, await tabs[0].run('document.visibilityState')]).toEqual([2, 'hidden']);
    });

    test('ends when a tab opens', async () => {
      const [leader] = await open(1, SLOW_RETRY);
      server.open[0].ws.terminate();
      await leader.waitFor(`bundle.connector.state === 'reconnecting'`);
      await open(1, SLOW_RETRY);
      await leader.waitFor(`bundle.connector.state === 'connected' && document.visibilityState === 'hidden'`);
      expect(server.ends).toHaveLength(2);
    });
  });

  test('a hidden leader whose token has expired hands over to a tab with a good one', async () => {
    const tabs = [await browser.open(server.url), await browser.open(server.url)];
    await tabs[0].run(`bundle.start('/?token=old')`);
    await tabs[1].run(`bundle.start('/?token=new')`);
    await tabs[0].waitFor(`document.visibilityState === 'hidden'`);
    server.token = 'new';
    server.open[0].ws.terminate();
    await until(() => server.logins.length === 2, 20_000);
    expect(await all(tabs, `bundle.peer.enqueue('echo').then(() => bundle.role)`)).toEqual(['follower', 'leader']);
  });

  test("a tab's waiting work is not sent as a user who logs in from another tab", async () => {
    const [anns] = await open(1, `() => localStorage.user ?? 'ann'`);
    server.refusing = true;
    server.open[0].ws.terminate();
    await anns.waitFor(`bundle.connector.state === 'reconnecting'`);
    await anns.run(`void (order = bundle.track(bundle.peer.enqueue('note', [0, 0])))`);
    await (await browser.open(server.url)).run(`localStorage.user = 'bob'`);
    await anns.waitFor(`localStorage.user === 'bob'`);
    server.refusing = false;
    await anns.waitFor(`order.error?.code === 'RESET'`, 30_000);
    await anns.run('bundle.connector.reconnect()');
    expect([await anns.run(`bundle.peer.call('whoami')`), server.notes]).toEqual(['bob', []]);
  });

  test.each([
    ['release a247e76', ['released', '']],
    ["today's source", ['', 'released']],
  ])("during a deploy, no tab's work is lost or doubled when a leader of %s is replaced", async (_name, paths) => {
    const script = withReleaseSources('a247e76', (folder) => bundleScript(`${__dirname}/page.ts`, 'browser', folder));
    server.scripts.set('/released', script);
    const tabs = [...(await open(1, '', server.url + paths[0])), ...(await open(1, '', server.url + paths[1]))];
    await all(tabs, 'void (busy = bundle.keepBusy(TAB))');
    for (const tab of tabs) await tab.waitFor('busy.count() > 20');
    expect(await all(tabs, 'bundle.role')).toEqual(['leader', 'follower']);
    const revive = await troubles.freezes(tabs[0]);
    await until(() => server.logins.length === 2, 20_000);
    await revive!();
    for (const tab of tabs) await tab.waitFor(`busy.count() > ${(await tab.run('busy.count()')) + 20}`);
    await all(tabs, 'busy.stop()');
    for (const [index, tab] of tabs.entries()) {
      await tab.waitFor(`busy.settled() && busy.report().read.length >= ${server.log.length}`);
      checkWork(server, index, await tab.run('busy.report()'));
    }
    expect(await all(tabs, 'bundle.role')).toEqual(['follower', 'leader']);
  });

  test('two users share nothing', async () => {
    const tabs = [...(await open(2, `'ann'`)), ...(await open(2, `'bob'`))];
    expect(await all(tabs, `bundle.peer.call('whoami')`)).toEqual(['ann', 'ann', 'bob', 'bob']);
    expect(server.logins).toEqual(['ann', 'bob']);
  });

  test('on plain http each is alone', async () => {
    const tabs = await open(2, '', server.url.replace('127.0.0.1', PLAIN_HOST));
    expect(await all(tabs, 'Promise.all([bundle.role, bundle.callMany(TAB, 10)])')).toEqual([
      ['alone', true],
      ['alone', true],
    ]);
    expect(server.open).toHaveLength(2);
  });

  test("binary frames reach every tab, and a server's request the one that serves it", async () => {
    const tabs = await open(3);
    await all(tabs, 'void (seen = bundle.record(bundle.connector.message$))');
    await tabs[1].run('bundle.connector.send(new Uint8Array([123, 0, 255]))');
    for (const tab of tabs)
      await tab.waitFor(`seen.values[0] instanceof Uint8Array && seen.values[0].join() === '123,0,255'`);
    await tabs[2].run(`void bundle.peer.perform('which', () => 2)`);
    expect(await server.open[0].peer.call('which')).toBe(2);
    await expect(server.open[0].peer.call('unknown')).rejects.toMatchObject({ code: -32601 });
  });

  test('all give up once each has had a turn', async () => {
    const tabs = await open(3, `'ann', 2`);
    await all(tabs, `void (seen = bundle.record(bundle.topics('a')))`);
    server.refusing = true;
    server.open[0].ws.terminate();
    for (const tab of tabs)
      await tab.waitFor(`seen.error?.code === 'CONNECT_FAILED' && bundle.connector.state === 'disconnected'`);
    for (const tab of tabs) await tab.waitFor('navigator.locks.query().then(({ held }) => !held.length)');
  });

  test('logging out in one logs all out', async () => {
    const tabs = await open(3);
    await all(tabs, `void (seen = bundle.record(bundle.peer.stream('log', [], { resume: true })))`);
    await tabs[2].run('bundle.connector.reset()');
    for (const tab of tabs)
      await tab.waitFor(`seen.error?.code === 'RESET' && bundle.connector.state === 'disconnected'`);
    await until(() => !server.open.length);
    expect(server.logins).toEqual(['ann']);
  });

  test('junk on the channel, and a tab with another version of the protocol, harm nothing', async () => {
    const tabs = await open(2);
    const stranger = await browser.open(server.url);
    await stranger.run(`navigator.locks.query().then(({ held }) => {
      for (const { name } of held) {
        for (const junk of [null, 'x', [], { type: 'leader' }, { type: 'reset' }, { notices: [7] }]) new BroadcastChannel(name).postMessage(junk);
        const next = name.replace('/tabs/1/', '/tabs/2/');
        navigator.locks.request(next, { steal: true }, () => new Promise(() => {}));
        new BroadcastChannel(next).postMessage({ type: 'reset', resetAt: Date.now() });
      }
    })`);
    await stranger.waitFor(
      `navigator.locks.query().then(({ held }) => held.some(({ name }) => name.includes('/tabs/2/')))`,
    );
    expect(await all(tabs, 'bundle.callMany(TAB, 100)')).toEqual([true, true]);
    expect(server.ends).toHaveLength(1);
  });
});
