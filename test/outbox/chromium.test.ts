import { readFileSync } from 'node:fs';
import { deduplicate } from 'rx-socket-connector';
import { MemoryLog } from '../../examples/cluster/MemoryLog.js';
import { startServer } from '../../examples/cluster/startServer.js';
import { root } from '../support/chromium.js';
import { chromium, describeWith } from '../support/programs.js';
import { PLAIN_HOST, type RealTab, type RealTabs } from '../support/RealTabs.js';
import { freePort } from '../support/servers.js';
import { range, until } from '../support/waiting.js';
import type { TabServer } from '../tabs/TabServer.js';
import { withTabs } from '../tabs/withTabs.js';

jest.setTimeout(90_000);

describeWith(chromium, 'chromium', 'the outbox, in Chromium', () => {
  let browser: RealTabs;
  let server: TabServer;
  const write = (tab: RealTab, params: unknown, method = 'note') =>
    tab.run(`bundle.write('${method}', ${JSON.stringify(params)})`);
  const emptied = (tab: RealTab) => tab.waitFor('!bundle.items.length', 30_000);
  const origin = () => new URL(server.url).origin;

  async function start(tab: RealTab, { owner = '', ...options }: Record<string, unknown> = {}) {
    await tab.run(`bundle.start(${JSON.stringify({ user: 'ann', ...options })}), bundle.open('${owner}' || undefined)`);
    return tab;
  }

  const open = async (options?: Record<string, unknown>, url = server.url) => start(await browser.open(url), options);

  withTabs(`${__dirname}/page.ts`, (...fresh) => ([browser, server] = fresh));

  test("indexedDbStore passes the stores' suite", async () => {
    await expect((await browser.open(server.url)).run('bundle.checkStore()')).resolves.toBeUndefined();
  });

  test("what is stored offline outlives a reload and a crash, and takes effect once, in order, on the cluster's server", async () => {
    const port = await freePort();
    const options = { url: `ws://127.0.0.1:${port}`, user: '' };
    const post = (tab: RealTab, n: number) => write(tab, { from: 'ann', text: `${n}` }, 'post');
    const first = await open(options);
    for (const n of range(10)) await post(first, n);
    await first.load(`${server.url}?reloaded`);
    await start(first, options);
    for (const n of range(10)) await post(first, 10 + n);
    first.crash();
    const log = new MemoryLog(100);
    const chat = await startServer(log, port);
    try {
      await emptied(await open(options));
      expect(log.page().map(({ message }) => message.text)).toEqual(range(20).map(String));
    } finally {
      await chat.close();
    }
  });

  test.each([false, true])(
    'several tabs write, one sends, and it is killed in mid-send (shared socket: %p)',
    async (shared) => {
      const [effects, arrivals]: number[][] = [[], []];
      let release!: () => void;
      const released = new Promise<void>((resolve) => (release = resolve));
      const slow = deduplicate(async ([n]: any) => (effects.push(n), n === 3 && (await released), n));
      server.serve = (peer) =>
        peer.perform('slow', (params: any, context) => (arrivals.push(params[0]), slow(params, context)));
      const tabs = [await open({ shared }), await open({ shared }), await open({ shared })];
      for (const tab of tabs) await tab.run('void (answers = [])');
      for (const n of range(12)) {
        await tabs[n % 3].run(
          `{ const { answer, stored } = bundle.outbox.enqueue('slow', [${n}]); answers.push(answer); stored }`,
        );
      }
      await until(() => arrivals.includes(3));
      const holdsLock = `new Promise((done) => navigator.locks.request('mine', () => navigator.locks.query().then(({ held }) => {
      const { clientId } = held.find(({ name }) => name === 'mine');
      done(held.some((lock) => lock.name.includes('/outbox/') && lock.clientId === clientId));
    })))`;
      const sending = [];
      for (const tab of tabs) if (await tab.run(holdsLock)) sending.push(tab);
      expect([sending.length, arrivals]).toEqual([1, range(4)]);
      sending[0].crash();
      await until(() => arrivals.length > 4);
      release();
      for (const [index, tab] of tabs.entries()) {
        if (tab !== sending[0])
          expect(await tab.run('Promise.all(answers)')).toEqual(range(4).map((n) => 3 * n + index));
      }
      await until(() => effects.length === 12);
      expect([effects, arrivals]).toEqual([range(12), [0, 1, 2, 3, ...range(12).slice(3)]]);
    },
  );

  test('without locks every tab sends, and each entry takes effect once', async () => {
    const url = server.url.replace('127.0.0.1', PLAIN_HOST);
    const tabs = [await open({ offline: true }, url), await open({ offline: true }, url)];
    for (const n of range(10)) await write(tabs[n % 2], [n]);
    await Promise.all(tabs.map((tab) => tab.run('bundle.connector.reconnect()').then(() => emptied(tab))));
    expect([server.notes, await tabs[0].run('bundle.errors')]).toEqual([range(10).map((n) => [n]), []]);
  });

  test('a tab that was frozen while another sent its entry settles its answer, and sends nothing', async () => {
    const [sleeper, other] = [await open({ offline: true }), await open({ offline: true })];
    await sleeper.run(`(receipt = bundle.outbox.enqueue('note', [1])).stored`);
    await other.waitFor('bundle.items.length');
    await sleeper.command('Page.setWebLifecycleState', { state: 'frozen' });
    await other.run('bundle.connector.reconnect()');
    await other.waitFor('bundle.store.list().then(({ length }) => !length)');
    await sleeper.command('Page.setWebLifecycleState', { state: 'active' });
    expect(await sleeper.run('receipt.answer.catch(({ message }) => message)')).toContain('answer is unknown');
    await emptied(sleeper);
  });

  test('a tab that hangs in the middle of a write stops no other', async () => {
    const [hung, other] = [await open({ offline: true }), await open()];
    await hung.command('Debugger.enable');
    await hung.run(`void setTimeout(async () => {
      void bundle.store.put('x', 'y');
      for (let turn = 0; turn < 9; turn++) await 0;
      debugger;
    })`);
    await other.waitFor(`bundle.store.get('x')`);
    expect(await write(other, [1])).toBe('stored');
    await emptied(other);
  });

  test('one id that two tabs store at once is discarded whole', async () => {
    const tabs = [await open({ offline: true }), await open({ offline: true })];
    await Promise.all(tabs.map((tab) => tab.run(`bundle.outbox.enqueue('note', [1], { id: 'same' }).stored`)));
    await tabs[0].waitFor('bundle.store.list().then(({ length }) => length === bundle.items.length)');
    expect(await tabs[0].run(`bundle.outbox.discard('same').then(() => bundle.store.list())`)).toEqual([]);
  });

  test('what a page writes as it freezes is sent by another tab', async () => {
    const [leaving] = [await open({ offline: true }), await open()];
    await leaving.run(`document.addEventListener('freeze', () => bundle.write('note', ['last']))`);
    await leaving.command('Page.setWebLifecycleState', { state: 'frozen' });
    await until(() => server.notes.length);
    expect(server.notes).toEqual([['last']]);
  });

  test("another user logs in on that browser, and nothing of the first's is sent", async () => {
    const tab = await open({ owner: 'ann', offline: true });
    await write(tab, ["ann's"]);
    await tab.run(`bundle.outbox.dispose(), bundle.start({ user: 'bob' }), bundle.open('ann')`);
    await tab.waitFor('bundle.errors.length');
    const bob = await open({ user: 'bob', owner: 'bob' });
    expect(await bob.run('bundle.items')).toEqual([]);
    await write(bob, ["bob's"]);
    await emptied(bob);
    expect([server.notes, await tab.run('bundle.errors')]).toEqual([
      [["bob's"]],
      [expect.stringMatching(/^AUTH_FAILED.*owner/)],
    ]);
    await emptied(await open({ owner: 'ann' }));
    expect(server.notes).toEqual([["bob's"], ["ann's"]]);
  });

  describe('gives STORE_FAILED with the cause, and keeps what it had, for', () => {
    async function sendsAfterwards(tab: RealTab) {
      expect(await write(tab, ['after'])).toBe('stored');
      await tab.run('bundle.connector.reconnect()');
      await emptied(tab);
      expect(server.notes).toEqual([['before'], ['after']]);
    }

    test('a full quota', async () => {
      const tab = await browser.open(server.url);
      await tab.command('Storage.overrideQuotaForOrigin', { origin: origin(), quotaSize: 2 ** 20 });
      await write(await start(tab, { offline: true }), ['before']);
      const noise = 'Array.from({ length: 400_000 }, () => Math.random())';
      expect(await tab.run(`bundle.write('note', ${noise})`)).toMatch(/^STORE_FAILED.*quota/i);
      await sendsAfterwards(tab);
    });

    test('a blocked open', async () => {
      const first = await open({ offline: true });
      await write(first, ['before']);
      await first.run(`bundle.outbox.dispose(), new Promise((blocked) => {
        indexedDB.open('outbox').onsuccess = ({ target }) => {
          stubborn = target.result;
          const upgrade = indexedDB.open('outbox', 2);
          upgrade.onblocked = () => blocked();
          upgrade.onupgradeneeded = () => upgrade.transaction.abort();
          upgrade.onerror = (event) => event.preventDefault();
        };
      })`);
      const tab = await open({ offline: true });
      expect(await write(tab, ['blocked'])).toMatch(/^STORE_FAILED.*blocked/);
      await first.run('stubborn.close()');
      await sendsAfterwards(tab);
    });

    test('an evicted database, whose keys do not start again', async () => {
      const tab = await open({ offline: true });
      await write(tab, ['before']);
      const keys = () => tab.run('bundle.store.list().then((all) => all.map(([key]) => key))');
      const [before] = await keys();
      await tab.command('Storage.clearDataForOrigin', { origin: origin(), storageTypes: 'indexeddb' });
      expect(await write(tab, ['evicted'])).toMatch(/^STORE_FAILED.*evicts/);
      await write(tab, ['discarded']);
      expect(await keys()).toEqual([before, expect.not.stringContaining(before)]);
      await tab.run('bundle.outbox.discard(bundle.items[1].id)');
      await tab.load(`${server.url}?reloaded`);
      await sendsAfterwards(await start(tab, { offline: true }));
    });

    test('a database that another script has deleted', async () => {
      const tab = await open({ offline: true });
      await write(tab, ['before']);
      await tab.run(`new Promise((done) => (indexedDB.deleteDatabase('outbox').onsuccess = () => done()))`);
      await sendsAfterwards(tab);
      expect(await tab.run('bundle.errors')).toEqual([expect.stringMatching(/^STORE_FAILED.*has lost/)]);
    });
  });

  test('an entry that is corrupt, one that is newer and one that kills the socket do not block the rest, of version 1', async () => {
    server.serve = (peer, ws) => [
      peer.perform('kill', () => ws.terminate()),
      peer.perform('order', (params: any) => server.notes.push(params)),
    ];
    const tab = await browser.open(server.url);
    const sample = readFileSync(`${root}/packages/core/test/outbox/version1.json`, 'utf8');
    await tab.run(`Promise.all([...${sample}, ['0000000000000001-a', new Blob()], [7, '{}'], ['0000000000000002-a', '{"version":2}']]
      .map(([key, text]) => bundle.store.put(key, text)))`);
    await start(tab, { owner: 'ann' });
    await write(tab, [], 'kill');
    await write(tab, ['last']);
    await tab.waitFor(`bundle.items.every(({ state }) => state === 'failed')`);
    expect(server.notes).toEqual([{ item: 'thé 🙂' }, ['last']]);
    expect(await tab.run('bundle.items.map(({ method, tries }) => [method, tries])')).toEqual([
      ['order', 0],
      ['ping', 5],
      ['kill', 2],
    ]);
    expect(await tab.run('bundle.errors')).toEqual(range(3).map(() => expect.stringMatching(/^DECODE_FAILED/)));
    await tab.waitFor('bundle.store.list().then(({ length }) => length === 7)');
  });

  test('params that cannot be stored as they would be sent are refused at once, by name', async () => {
    await expect((await open()).run(`bundle.outbox.enqueue('note', { file: new File([], 'a') })`)).rejects.toThrow(
      /TypeError: params.file .* not File/,
    );
  });
});
