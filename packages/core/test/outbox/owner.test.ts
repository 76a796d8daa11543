import { jsonCodec, RpcError } from 'rx-socket-connector';
import { after, pass } from '../../../../test/support/fakeTime.js';
import { never } from '../../../../test/support/pair.js';
import { range } from '../../../../test/support/waiting.js';
import { type Options, type Site, withSite } from './fixture.js';

let site: Site;
/** Who is logged in. The server reads it from each message's token, or else from its own session. */
let user: string;
let ran: string[];
let identified: number;
let onSave: (item: unknown) => unknown;

withSite((fresh) => {
  [site, user, ran, identified, onSave] = [fresh, 'ann', [], 0, () => undefined];
  site.serve = (peer) => {
    peer.perform('whoami', (_params, { message }: any) => (identified++, after(10, message.auth?.token ?? user)));
    peer.perform('save', async ([item]: any, { message }: any) => {
      const ranAs = message.auth?.token ?? user;
      await onSave(item);
      ran.push(`${item} as ${ranAs}`);
    });
  };
});

const ann: Options = { owner: 'ann', identify: (peer) => peer.call('whoami') };
const withToken: Options = { ...ann, prepare: (message) => ({ ...message, auth: { token: user } }) };
const withCodec: Options = {
  ...ann,
  codec: { ...jsonCodec, encode: (message) => jsonCodec.encode({ ...message, auth: { token: user } }) },
};

describe.each([
  ['a token from prepare', withToken],
  ['a token from the codec', withCodec],
])('with %s, nothing runs as a user who logs in', (_name, options) => {
  async function expectHeldBack(tab: { codes: string[] }, before: string[] = []) {
    user = 'bob';
    await pass(10_000);
    expect([ran, tab.codes.at(-1)]).toEqual([before, 'AUTH_FAILED']);
    user = 'ann';
    await pass(30_000);
    expect(ran).toEqual([...before, 'tea as ann']);
  }

  test('during a "try again" delay', async () => {
    onSave = jest.fn().mockRejectedValueOnce(new RpcError(503, 'Busy', undefined, { retryAfterMs: 200 }));
    const tab = site.tab(options);
    tab.outbox.enqueue('save', ['tea']);
    await pass(100);
    await expectHeldBack(tab);
  });

  test('while a send is timing out', async () => {
    onSave = jest.fn().mockImplementationOnce(never);
    const tab = site.tab({ ...options, timeoutMs: 200 });
    tab.outbox.enqueue('save', ['tea']);
    await pass(100);
    await expectHeldBack(tab);
  });

  test('while the outbox is empty and the socket stays open', async () => {
    const tab = site.tab(options);
    void tab.client.connect();
    tab.outbox.enqueue('save', ['milk']);
    await pass(100);
    tab.outbox.enqueue('save', ['tea']);
    await expectHeldBack(tab, ['milk as ann']);
  });

  test('while the entry before waits for a slow answer', async () => {
    onSave = (item) => item === 'milk' && after(2000, 0);
    const tab = site.tab(options);
    for (const item of ['milk', 'tea']) tab.outbox.enqueue('save', [item]);
    await pass(100);
    await expectHeldBack(tab, ['milk as ann']);
  });

  test('while the store is slow', async () => {
    const get = (key: string) => after(2000, key).then(site.store.get);
    const tab = site.tab({ ...options, store: { ...site.store, get } });
    tab.outbox.enqueue('save', ['tea']);
    await pass(100);
    await expectHeldBack(tab);
  });

  test('while another tab has the turn', async () => {
    onSave = jest.fn().mockImplementationOnce(never);
    const first = site.tab(options);
    first.outbox.enqueue('save', ['tea']);
    await pass(100);
    const second = site.tab(options);
    await pass(100);
    first.outbox.dispose();
    await expectHeldBack(second);
  });
});

test('an entry is held back if the token changes while identify awaits its answer', async () => {
  const tab = site.tab(withToken);
  tab.outbox.enqueue('save', ['ann']);
  while (!identified) await pass(1);
  user = 'bob';
  await pass(5000);
  expect([ran, tab.codes]).toEqual([[], ['AUTH_FAILED']]);
});

test('a burst of entries needs one identify, and stops as soon as the token changes', async () => {
  onSave = (item) => item === 2 && (user = 'bob');
  const tab = site.tab(withToken);
  for (const n of range(5)) tab.outbox.enqueue('save', [n]);
  await pass(400);
  expect([ran, identified]).toEqual([['0 as ann', '1 as ann', '2 as ann'], 2]);
});

test("a refreshed token of the owner's costs one more identify, and no error", async () => {
  let key = 'old';
  onSave = () => (key = 'new');
  const tab = site.tab({ ...ann, prepare: (message) => Object.assign(message, { auth: { token: user, key } }) });
  for (const n of range(3)) tab.outbox.enqueue('save', [n]);
  await pass(400);
  expect([ran.length, identified, tab.errors]).toEqual([3, 2, []]);
});

test('if prepare adds a nonce, entries are still sent, each directly after an identify', async () => {
  let nonce = 0;
  onSave = (item) => item === 1 && (user = 'bob');
  const tab = site.tab({ ...ann, prepare: (message) => ({ ...message, auth: { token: user }, nonce: `${++nonce}` }) });
  for (const n of range(3)) tab.outbox.enqueue('save', [n]);
  await pass(400);
  expect([ran, tab.codes]).toEqual([['0 as ann', '1 as ann'], ['AUTH_FAILED']]);
});

test('an identify that does not use the peer runs before each entry that prepare gives a token', async () => {
  onSave = () => (user = 'bob');
  const tab = site.tab({ ...withToken, identify: async () => user });
  for (const n of range(2)) tab.outbox.enqueue('save', [n]);
  await pass(400);
  expect([ran, tab.codes]).toEqual([['0 as ann'], ['AUTH_FAILED']]);
});

test('an identify that hangs is reported and run again, and its late result is ignored', async () => {
  const identify = jest.fn().mockImplementationOnce(() => after(2000, 'ann'));
  identify.mockImplementation(async () => user);
  const tab = site.tab({ owner: 'ann', identify, timeoutMs: 1000 });
  tab.outbox.enqueue('save', ['tea']);
  user = 'bob';
  await pass(5000);
  expect([ran, tab.codes]).toEqual([[], ['TIMEOUT', 'AUTH_FAILED']]);
});

describe('an entry is held back if the user changes while identify awaits its answer', () => {
  /** Sends one entry. Then the user changes during the `identify` that precedes the second. */
  async function expectHeldBack(options: Options, changeUser = () => void (user = 'bob')) {
    const tab = site.tab({ ...ann, ...options });
    void tab.client.connect();
    tab.outbox.enqueue('save', ['milk']);
    await pass(500);
    const before = identified;
    tab.outbox.enqueue('save', ['tea']);
    while (identified === before) await pass(1);
    changeUser();
    await pass(400);
    expect([ran, tab.codes]).toEqual([['milk as ann'], ['AUTH_FAILED']]);
  }

  test.each([
    ['a trace id', () => `${Math.random()}`],
    ['the time', () => Date.now()],
  ])('although prepare also adds %s', (_name, create) =>
    expectHeldBack({ prepare: (message) => ({ ...message, auth: { token: user, extra: create() } }) }),
  );

  test.each([2, 3, 5])('although the token was refreshed %d times in a row before', async (refreshes) => {
    let version = 0;
    site.serve = (peer) => {
      const userOf = ({ message }: any) => message.token.split('.')[0];
      peer.perform('whoami', (_params, context) => {
        if (identified++ < refreshes) version++;
        return after(10, userOf(context));
      });
      peer.perform('save', ([item]: any, context) => void ran.push(`${item} as ${userOf(context)}`));
    };
    const tab = site.tab({ ...ann, prepare: (message) => ({ ...message, token: `${user}.${version}` }) });
    for (const n of range(4)) tab.outbox.enqueue('save', [n]);
    await pass(500);
    tab.outbox.enqueue('save', ['tea']);
    const before = identified;
    while (identified === before) await pass(1);
    user = 'bob';
    await pass(400);
    expect([ran, tab.codes]).toEqual([range(4).map((n) => `${n} as ann`), ['AUTH_FAILED']]);
  });

  test('by a member that prepare did not add before', async () => {
    let auth: object | undefined;
    const prepare: Options['prepare'] = (message) => ({ ...message, version: 'v1', auth });
    await expectHeldBack({ prepare }, () => void (auth = { token: 'bob' }));
  });

  test('by a member that prepare no longer adds', async () => {
    let auth: object | undefined = { token: 'ann' };
    user = 'bob';
    const prepare: Options['prepare'] = (message) => ({ ...message, version: 'v1', auth });
    await expectHeldBack({ prepare }, () => void (auth = undefined));
  });
});

test.each([
  ['after the params', (params: unknown[]) => [...params, user]],
  ['before the params', (params: unknown[]) => [user, ...params]],
  ['into the params, in place', (params: unknown[]) => (params.push(user), params)],
  ['around the params', (params: unknown[]) => ({ token: user, params })],
])('a token that prepare puts %s is compared, whatever the params are', async (_name, addToken) => {
  onSave = () => ran.length === 2 && (user = 'bob');
  site.serve = (peer) => {
    peer.perform('whoami', () => (identified++, after(10, user)));
    peer.perform('save', () => onSave(ran.push(user)));
  };
  const identify: Options['identify'] = (peer) => peer.call('whoami', []);
  const tab = site.tab({ ...ann, identify, prepare: (m: any) => ({ ...m, params: addToken(m.params) }) });
  for (const params of [[1], ['a', { b: [2] }], [3]]) tab.outbox.enqueue('save', params);
  await pass(400);
  expect([ran, identified]).toEqual([['ann', 'ann'], 2]);
});

describe("with only the socket's login", () => {
  test('identify runs once for each socket, whatever the waits', async () => {
    onSave = jest.fn().mockRejectedValueOnce(new RpcError(503, 'Busy', undefined, { retryAfterMs: 200 }));
    const tab = site.tab(ann);
    void tab.client.connect();
    for (const item of ['milk', 'tea']) {
      tab.outbox.enqueue('save', [item]);
      await pass(5000);
    }
    expect([ran.length, identified]).toEqual([2, 1]);
    user = 'bob';
    void tab.client.reconnect();
    tab.outbox.enqueue('save', ['jam']);
    await pass(5000);
    expect([ran.length, tab.codes]).toEqual([2, ['AUTH_FAILED']]);
  });

  test('identify runs again after a timeout', async () => {
    onSave = jest.fn().mockImplementationOnce(never);
    const tab = site.tab({ ...ann, timeoutMs: 200 });
    tab.outbox.enqueue('save', ['tea']);
    await pass(100);
    user = 'bob';
    await pass(5000);
    expect([ran, tab.codes]).toEqual([[], ['TIMEOUT', 'AUTH_FAILED']]);
  });
});

test('a "try again" to identify is a deferral: its delay is kept, and only the third in a row is reported', async () => {
  const busy = new RpcError(-32002, 'Too busy', undefined, { retryAfterMs: 100 });
  const identify: jest.Mock = jest.fn(async () => (identify.mock.calls.length > 4 ? 'ann' : Promise.reject(busy)));
  const tab = site.tab({ owner: 'ann', identify });
  tab.outbox.enqueue('save', ['tea']);
  await pass(190);
  expect([identify.mock.calls.length, tab.errors]).toEqual([2, []]);
  await pass(300);
  expect([ran, tab.errors]).toEqual([['tea as ann'], [busy]]);
});
