import { readFileSync } from 'node:fs';
import { deduplicate, RpcError } from 'rx-socket-connector';
import { MemoryLog } from '../../examples/cluster/MemoryLog.js';
import { startServer } from '../../examples/cluster/startServer.js';
import { bundleScript, root } from '../support/chromium.js';
import { never } from '../support/pair.js';
import { chromium, describeWith } from '../support/programs.js';
import { PLAIN_HOST, type RealTab, type RealTabs } from '../support/RealTabs.js';
import { withReleaseSources } from '../support/releases.js';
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

  async function start(tab: RealTab, { owner = '', timeoutMs, ...options }: Record<string, unknown> = {}) {
    await tab.run(
      `bundle.start(${JSON.stringify({ user: 'ann', ...options })}), bundle.open('${owner}' || undefined, ${timeoutMs})`,
    );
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

  test('a write survives a connection that closes without aborting it, and then an open that is aborted', async () => {
    const tab = await open({ offline: true });
    // Chromium does both now and then while it clears a site's data. Each stand-in is used once.
    await tab.run(`{
      const [{ transaction }, { open }] = [IDBDatabase.prototype, IDBFactory.prototype];
      IDBDatabase.prototype.transaction = function () {
        IDBDatabase.prototype.transaction = transaction;
        setTimeout(() => this.dispatchEvent(new Event('close')));
        return { objectStore: () => ({ put() {} }), commit() {} };
      };
      IDBFactory.prototype.open = () => {
        IDBFactory.prototype.open = open;
        const request = { error: new DOMException('The connection was closed.', 'AbortError') };
        setTimeout(() => request.onerror());
        return request;
      };
    }`);
    expect(await tab.run(`bundle.store.put('key', 'text').then(() => bundle.store.get('key'))`)).toBe('text');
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

    test('a write behind a transaction that stays open, which is not sent when that ends', async () => {
      const tab = await open({ offline: true });
      await write(tab, ['before']);
      await tab.run(`new Promise((started) => (indexedDB.open('outbox').onsuccess = ({ target }) => {
        const entries = target.result.transaction('entries', 'readwrite').objectStore('entries');
        const spin = () => window.released || (entries.count().onsuccess = spin);
        started(void spin());
      }))`);
      expect(await write(tab, ['blocked'])).toMatch(/^STORE_FAILED.*blocked/);
      await tab.run('released = true, bundle.store.list()');
      await tab.load(`${server.url}?reloaded`);
      await sendsAfterwards(await start(tab, { offline: true }));
    });

    test('an evicted database, which is opened again and refilled, and whose keys do not start again', async () => {
      const tab = await open({ offline: true });
      await write(tab, ['before']);
      const keys = () => tab.run('bundle.store.list().then((all) => all.map(([key]) => key))');
      const [before] = await keys();
      await tab.command('Storage.clearDataForOrigin', { origin: origin(), storageTypes: 'indexeddb' });
      expect(await write(tab, ['discarded'])).toBe('stored');
      expect(await tab.run('bundle.errors')).toEqual([expect.stringMatching(/^STORE_FAILED.*eviction/)]);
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

  describe('beside release a247e76', () => {
    let releasedScript: string;
    let effects: unknown[];
    let messageIds: unknown[];
    let isSoldOut: boolean;
    const listed = (tab: RealTab) =>
      tab.run(
        'bundle.items.map(({ error, ...item }) => ({ ...item, error: error && { ...error, text: error.message } }))',
      );
    const enqueue = (tab: RealTab, id: string, method = 'order') =>
      tab.run(`{
        const { stored, answer } = bundle.outbox.enqueue('${method}', { id: '${id}', text: 'thé 🙂' }, { id: '${id}' });
        (window.answers ??= []).push(answer.catch(({ code }) => code));
        stored;
      }`);

    /** Replaces the page's `bundle` with the one that the release gives. */
    async function openReleased(options?: Record<string, unknown>) {
      const tab = await browser.open(server.url);
      await tab.run(`${releasedScript}; undefined`);
      return start(tab, options);
    }

    beforeAll(() => {
      releasedScript = withReleaseSources('a247e76', (folder) =>
        bundleScript(`${__dirname}/page.ts`, 'browser', folder),
      );
    });

    beforeEach(() => {
      [effects, messageIds, isSoldOut] = [[], [], false];
      const order = deduplicate(({ id }: any) => {
        if (isSoldOut) throw new RpcError(409, 'Sold out', { left: 0 });
        effects.push(id);
        return id;
      });
      server.serve = (peer, ws) => {
        peer.perform('order', (params, context) => (messageIds.push(context.messageId), order(params, context)));
        peer.perform('lossy', (params, context) => {
          messageIds.push(context.messageId);
          return isSoldOut ? ws.terminate() : order(params, context);
        });
      };
    });

    test('what the release stored opens whole, and is sent under its original message ids', async () => {
      const old = await openReleased({ owner: 'ann' });
      isSoldOut = true;
      await enqueue(old, 'refused');
      await enqueue(old, 'lost', 'lossy');
      await old.run('Promise.all(answers).then(() => bundle.connector.disconnect())');
      await enqueue(old, 'pending');
      const items = await listed(old);
      const stored = await old.run(
        'bundle.store.list().then((all) => all.map(([, text]) => JSON.parse(text).messageId))',
      );
      expect(items.map(({ state, tries }: any) => `${state} ${tries}`)).toEqual(['failed 0', 'failed 2', 'pending 0']);
      expect(stored).toEqual([expect.stringMatching(/^refused:[\da-f]{32}$/), 'lost', 'pending']);
      await old.close();

      const tab = await open({ owner: 'ann', offline: true });
      expect(await listed(tab)).toEqual(items);
      [messageIds, isSoldOut] = [[], false];
      await tab.run(`Promise.all(['refused', 'lost'].map((id) => bundle.outbox.retry(id)))`);
      await tab.run('bundle.connector.reconnect()');
      await emptied(tab);
      expect([messageIds, effects, await tab.run('bundle.errors')]).toEqual([
        stored,
        ['refused', 'lost', 'pending'],
        [],
      ]);
    });

    test.each(['old', 'new'])('both tabs write, the %s one sends, and each entry takes effect once', async (sender) => {
      const tabs = [await openReleased({ offline: true }), await open({ offline: true })];
      for (const n of range(4)) await enqueue(tabs[n % 2], `${n}`);
      await Promise.all(tabs.map((tab) => enqueue(tab, 'same')));
      await tabs[sender === 'old' ? 0 : 1].run('bundle.connector.reconnect()');
      expect(await Promise.all(tabs.map((tab) => tab.run('Promise.all(answers)')))).toEqual([
        ['0', '2', 'same'],
        ['1', '3', 'same'],
      ]);
      for (const tab of tabs) await emptied(tab);
      await tabs[1].waitFor('bundle.store.list().then(({ length }) => !length)');
      expect(effects).toEqual(['0', '1', '2', '3', 'same']);
    });

    test.each(['old', 'new'])('an entry that fails in the %s tab is retried from the other', async (sender) => {
      const tabs = [await openReleased({ offline: true }), await open({ offline: true })];
      const [first, second] = sender === 'old' ? tabs : tabs.reverse();
      isSoldOut = true;
      await enqueue(second, 'tea');
      await first.run('bundle.connector.reconnect()');
      expect(await second.run('Promise.all(answers)')).toEqual([409]);
      isSoldOut = false;
      await second.run(`bundle.outbox.retry('tea'), bundle.connector.reconnect()`);
      for (const tab of tabs) await emptied(tab);
      expect(effects).toEqual(['tea']);
    });

    test.each(['old', 'new'])('the %s tab does not block the other when its socket is silent', async (silent) => {
      const { serve } = server;
      server.serve = (peer) => peer.perform('order', () => (messageIds.push('unanswered'), never()));
      const [openFirst, openSecond] = silent === 'old' ? [openReleased, open] : [open, openReleased];
      const first = await openFirst({ timeoutMs: 400 });
      await first.run('void bundle.connector.connect()');
      await enqueue(first, 'first');
      await until(() => messageIds.length);
      server.serve = serve;
      const second = await openSecond({ timeoutMs: 400 });
      await enqueue(second, 'second');
      expect([await first.run('answers[0]'), await second.run('answers[0]')]).toEqual(['first', 'second']);
      expect(effects).toEqual(['first', 'second']);
    });
  });

  test('params that cannot be stored as they would be sent are refused at once, by name', async () => {
    await expect((await open()).run(`bundle.outbox.enqueue('note', { file: new File([], 'a') })`)).rejects.toThrow(
      /TypeError: params.file .* not File/,
    );
  });
});
