import {
  createChannel,
  createPeer,
  createRequester,
  multiplex,
  shareAcrossTabs,
  SocketError,
} from 'rx-socket-connector';
import { MockWebSocketConnector } from 'rx-socket-connector/mock';
import { pass } from '../../../../test/support/fakeTime.js';
import { failureOf, range, record, track } from '../../../../test/support/waiting.js';
import { withStage } from './fixture.js';

const stage = withStage();
const GROUP = 'rx-socket-connector/tabs/1/"app:ann"';

describe('one socket', () => {
  test('serves all tabs with one name, and logs in once', async () => {
    let logins = 0;
    const tabs = await stage().connected(3, { handshake: async () => void logins++ });
    const seen = tabs.map(({ connector }) => record(connector.message$));
    for (const [index, { connector }] of tabs.entries()) void connector.send(new Uint8Array([index]));
    await stage().server.link.send('to all');
    await pass(10);
    expect([logins, stage().ends.length, tabs.map((tab) => tab.role())]).toEqual([
      1,
      1,
      ['leader', 'follower', 'follower'],
    ]);
    expect(stage().server.got.map(([byte]) => byte)).toEqual([0, 1, 2]);
    expect(seen.map(({ values }) => values)).toEqual([['to all'], ['to all'], ['to all']]);
  });

  test('is not shared between two names, nor opened without demand', async () => {
    const tabs = ['ann', 'bob', 'eve'].map((name) => stage().tab({}, name));
    for (const { connector } of tabs.slice(0, 2)) void connector.connect();
    await pass(50);
    expect([stage().open.length, tabs.map((tab) => tab.role())]).toEqual([2, ['leader', 'leader', 'follower']]);
  });

  test('is a tab’s own where there are no locks', async () => {
    const connector = shareAcrossTabs('app', () => new MockWebSocketConnector());
    const [roles, seen] = [record(connector.role$), record(connector.message$)];
    await connector.send('echo');
    await pass();
    await connector.disposeAsync();
    expect([roles.values, roles.completed, seen.values]).toEqual([['alone'], true, ['echo']]);
  });

  test('is a tab’s own where the browser refuses locks', async () => {
    const connector = stage()
      .browser.open()
      .inside(() => {
        navigator.locks.request = () => Promise.reject(new Error('SecurityError'));
        return shareAcrossTabs('app', () => new MockWebSocketConnector());
      });
    const roles = record(connector.role$);
    await connector.send('x');
    await connector.disposeAsync();
    expect(roles.values).toEqual(['follower', 'alone']);
  });

  test('stays for the others when the leader disconnects, and idles out after the last', async () => {
    const [leader] = await stage().connected(1, { idleTimeoutMs: 500 });
    const follower = stage().tab({ idleTimeoutMs: 500 });
    const seen = record(follower.connector.message$);
    await pass(50);
    await leader.connector.disconnect();
    await stage().server.link.send('still');
    await pass(1000);
    expect([seen.values, leader.connector.state, leader.role(), stage().ends.length]).toEqual([
      ['still'],
      'disconnected',
      'leader',
      1,
    ]);
    seen.stop();
    await pass(490);
    expect(stage().open).toHaveLength(1);
    await pass(30);
    expect([stage().open.length, leader.role(), stage().browser.held.size]).toEqual([0, 'follower', 0]);
  });

  test("is closed with the last tab's code", async () => {
    const [leader, follower] = await stage().connected(2);
    const statuses = record(stage().server.link.status$);
    await leader.connector.disconnect(4001);
    void follower.connector.disconnect(4002, 'bye');
    await pass(50);
    expect(statuses.values.at(-1)!.lastClose).toEqual({ code: 4002, reason: 'bye' });
  });

  test('is replaced for all by reconnect(), but a tab that disconnected stays so', async () => {
    const tabs = await stage().connected(3);
    const errors = record(tabs[0].connector.error$);
    void tabs[2].connector.disconnect();
    const reconnecting = track(tabs[1].connector.reconnect());
    await pass(50);
    expect([reconnecting.state, stage().ends.length, stage().open.length, errors.values]).toEqual([
      'resolved',
      2,
      1,
      [],
    ]);
    expect(tabs.map(({ connector }) => connector.state)).toEqual(['connected', 'connected', 'disconnected']);
  });
});

test.each([false, true])(
  'a leader whose name has changed gives no other tab its next socket (disconnected: %p)',
  async (disconnected) => {
    let user = 'ann';
    const login = (name: () => string) => ({ handshake: (connection: any) => connection.send(name()) });
    const [leader, follower] = [
      stage().tab(
        login(() => user),
        () => user,
      ),
      stage().tab(
        login(() => 'ann'),
        'ann',
      ),
    ];
    for (const { connector } of [leader, follower]) void connector.connect();
    await pass(50);
    if (disconnected) void leader.connector.disconnect();
    user = 'bob';
    leader.mock.simulateConnectionFailure();
    await pass(1000);
    void follower.connector.send("ann's");
    await pass(50);
    expect(
      stage()
        .open.map(({ got }) => got)
        .sort(),
    ).toEqual([['ann', "ann's"], ...(disconnected ? [] : [['bob']])]);
  },
);

describe('every tab', () => {
  test('that had given up comes back with any new dial', async () => {
    const tabs = await stage().connected(2, { reconnectAfterMs: () => undefined });
    tabs[0].mock.simulateConnectionFailure();
    await pass(50);
    void tabs[1].connector.connect();
    await pass(50);
    expect([tabs[0].connector.state, stage().open.length]).toEqual(['connected', 1]);
  });

  test("sees the leader's retries, each error once, and gives up once each has had a turn", async () => {
    let refusing = false;
    let refusals = 0;
    const handshake = async () => {
      if (refusing) refusals++;
      if (refusing) throw new SocketError('AUTH_FAILED', 'No', { cause: new Error('Expired') });
    };
    const options = { handshake, reconnectAfterMs: (tries: number) => (tries < 3 ? 1000 : undefined) };
    const tabs = await stage().connected(2, options);
    const errors = tabs.map(({ connector }) => record(connector.error$));
    refusing = true;
    tabs[0].mock.simulateDisconnection(4000, 'deploy');
    await pass(1500);
    const truth = record(tabs[0].mock.status$).values[0];
    for (const { connector } of tabs) {
      expect(record(connector.status$).values[0]).toMatchObject({
        state: 'reconnecting',
        attempt: 2,
        retryAt: truth.retryAt,
      });
    }
    tabs.push(stage().tab(options));
    const lazy = record(tabs[2].connector.message$);
    await pass(5000);
    for (const { values } of errors) {
      expect(values).toMatchObject([
        { closeCode: 4000, closeReason: 'deploy' },
        ...range(refusals).map(() => ({ code: 'AUTH_FAILED' })),
      ]);
    }
    expect(lazy.error).toBeInstanceOf(SocketError);
    expect(lazy.error.cause.message).toBe('Expired');
    expect(tabs.map(({ connector }) => connector.state)).toEqual(['disconnected', 'disconnected', 'disconnected']);

    refusing = false;
    void tabs[1].connector.reconnect();
    await pass(500);
    expect(tabs.map(({ connector }) => connector.state)).toEqual(['connected', 'connected', 'disconnected']);
  });

  test('hears an error that the socket survives', async () => {
    const [leader, follower] = await stage().connected(2);
    const errors = record(follower.connector.error$);
    leader.mock.simulateError(new RangeError('Odd'));
    await pass(10);
    expect(errors.values).toMatchObject([{ name: 'RangeError', message: 'Odd' }]);
  });

  test('waits for as long as the leader does, whatever timeoutMs is', async () => {
    const [leader, follower] = await stage().connected(2, { timeoutMs: 200, reconnectAfterMs: () => 5000 });
    const errors = record(follower.connector.error$);
    leader.mock.simulateConnectionFailure();
    await pass(5100);
    expect([errors.values.length, follower.connector.state]).toEqual([1, 'connected']);
  });
});

describe('a send', () => {
  test("resolves only when the leader's socket has taken it", async () => {
    const [, follower] = await stage().connected(2, { sendRate: { messages: 1, perMs: 500 } });
    const sends = ['a', 'b'].map((text) => track(follower.connector.send(text)));
    await pass(100);
    expect(sends.map(({ state }) => state)).toEqual(['resolved', 'pending']);
    await pass(500);
    expect(sends[1].state).toBe('resolved');
  });

  test('that is unconfirmed at a hand-over rejects, and is never sent, even when the leader wakes', async () => {
    const [leader, follower] = await stage().connected(2);
    leader.page.hang();
    const sending = track(follower.connector.send('unconfirmed'));
    await pass(5000);
    leader.page.recover();
    await pass(500);
    expect(sending.error).toMatchObject({ code: 'CONNECTION_LOST' });
    expect(stage().ends.flatMap(({ got }) => got)).toEqual([]);
    expect([stage().open.length, leader.role(), leader.connector.state]).toEqual([1, 'follower', 'connected']);
  });

  test('that was meant for an earlier socket is refused', async () => {
    const [leader, follower] = await stage().connected(2);
    const sending = track(follower.connector.send('stale'));
    void leader.mock.reconnect();
    await pass(50);
    expect([sending.error.code, stage().ends.flatMap(({ got }) => got)]).toEqual(['CONNECTION_LOST', []]);
  });

  test('in a long burst waits its turn, and keeps its order', async () => {
    const [, follower] = await stage().connected(2);
    const sends = track(Promise.all(range(10_000).map((n) => follower.connector.send(String(n)))));
    void follower.connector.disposeAsync();
    await pass(100);
    expect([sends.state, stage().server.got]).toEqual(['resolved', range(10_000).map(String)]);
  });
});

describe('a hand-over', () => {
  test.each(['crash', 'dispose', 'pagehide', 'freeze'] as const)('after a %s is one drop, and quick', async (how) => {
    const [leader, ...rest] = await stage().connected(3);
    stage().serve = ({ link }) => void link.send('greeting');
    const seen = rest.map(({ connector }) => [record(connector.message$), record(connector.error$)] as const);
    if (how === 'crash') leader.crash();
    else if (how === 'dispose') void leader.connector.disposeAsync();
    else leader.page.fire(how);
    await pass(50);
    for (const [frames, errors] of seen)
      expect([frames.values, errors.values]).toMatchObject([['greeting'], [{ code: 'CONNECTION_LOST' }]]);
    expect([stage().open.length, rest.map((tab) => tab.role())]).toEqual([1, ['leader', 'follower']]);
  });

  test('does not wait long for a tab that hangs', async () => {
    const [leader, next, hung] = await stage().connected(3);
    hung.page.hang();
    leader.crash();
    await pass(400);
    expect([next.connector.state, stage().ends.length]).toEqual(['connected', 2]);
  });

  test('from a leader that hangs comes after takeoverMs, and only one tab steals', async () => {
    const leader = (await stage().connected(1))[0];
    const rest = range(5).map(() => stage().tab());
    for (const { connector } of rest) void connector.connect();
    await pass(50);
    leader.page.hang();
    await pass(2900);
    expect(stage().browser.steals).toBe(0);
    await pass(2000);
    expect([stage().ends.length, rest.every(({ connector }) => connector.state === 'connected')]).toEqual([2, true]);
    await pass(20_000);
    expect(stage().browser.steals).toBe(1);
  });

  test("is not caused by the leader's own stall, if no other tab waits for it", async () => {
    const [{ connector }] = await stage().connected(1);
    const sending = track(connector.send('x'));
    await Promise.resolve();
    jest.setSystemTime(Date.now() + 10_000);
    await pass(10);
    expect([sending.state, stage().ends.length]).toEqual(['resolved', 1]);
  });

  test('is not caused by a backlog of frames, behind which the pings wait', async () => {
    const [leader, follower] = await stage().connected(2);
    const seen = record(follower.connector.message$);
    const release = stage().holdBroadcastsTo(leader);
    for (const n of range(100)) {
      leader.mock.simulateMessage(String(n));
      await pass(70);
    }
    release();
    await pass(50);
    expect([seen.values.length, stage().ends.length]).toEqual([100, 1]);
  });

  test('is not caused by a follower that stalls', async () => {
    const [, follower] = await stage().connected(2);
    follower.page.hang();
    await pass(20_000);
    follower.page.recover();
    await pass(5000);
    expect([stage().browser.steals, stage().ends.length]).toEqual([0, 1]);
  });

  test('leaves a sleeping tab no lock or channel, and it rejoins when it wakes', async () => {
    const [sleeper] = await stage().connected(2);
    for (const event of ['pagehide', 'freeze', 'resume'] as const) sleeper.page.fire(event);
    const sending = track(sleeper.connector.send('later'));
    await pass(500);
    const { held, pending, channels } = stage().browser;
    expect([...held.values(), ...pending, ...channels].filter(({ tab }) => tab === sleeper.page)).toEqual([]);
    sleeper.page.fire('pageshow');
    await pass(50);
    expect([sending.state, stage().server.got, sleeper.role()]).toEqual(['resolved', ['later'], 'follower']);
  });
});

test('a follower that falls too far behind is dropped, and rejoins', async () => {
  const [leader, follower] = await stage().connected(2);
  const [errors, kept] = [record(follower.connector.error$), record(leader.connector.message$)];
  follower.page.hang();
  for (let n = 0; n < 66; n++) {
    leader.mock.simulateMessage('x'.repeat(2 ** 20));
    await pass(2);
  }
  follower.page.recover();
  await pass(100);
  expect(errors.values).toMatchObject([{ code: 'BUFFER_FULL', message: expect.stringContaining('behind') }]);
  expect([follower.connector.state, kept.values.length, stage().ends.length]).toEqual(['connected', 66, 1]);
});

describe('reset()', () => {
  test("ends every tab's work, and reconnect() lets them all go on", async () => {
    stage().serve = ({ peer }) => void peer.perform('hang', () => new Promise(() => undefined));
    const tabs = await stage().connected(3);
    const work = tabs.map(({ peer }) => failureOf(peer.enqueue('hang')));
    await pass(10);
    const unsent = failureOf(tabs[1].connector.send('unsent'));
    await tabs[1].connector.reset();
    await pass(1000);
    expect((await Promise.all([...work, unsent])).map(({ code }) => code)).toEqual([
      'RESET',
      'RESET',
      'RESET',
      'RESET',
    ]);
    expect([stage().open.length, stage().server.got.includes('unsent')]).toEqual([0, false]);
    void tabs[1].connector.reconnect();
    await pass(500);
    expect(tabs.map(({ connector }) => connector.state)).toEqual(['connected', 'connected', 'connected']);
    expect([stage().ends.length, stage().server.got]).toEqual([2, []]);
  });

  test('reaches a tab that slept through it, and spares one that came after', async () => {
    const [awake, sleeper] = await stage().connected(2);
    sleeper.page.fire('freeze');
    const work = failureOf(sleeper.peer.enqueue('echo', ['old']));
    await awake.connector.reset();
    void awake.connector.reconnect();
    await pass(500);
    const [later] = await stage().connected(1);
    sleeper.page.fire('resume');
    await pass(500);
    expect([(await work).code, stage().server.got, later.connector.state]).toEqual(['RESET', [], 'connected']);
  });

  test.each(['connect', 'reconnect'] as const)(
    'by a tab that crashed before its broadcast does not fail a later %s()',
    async (method) => {
      const [crashing, other] = [stage().tab(), stage().tab()];
      await pass(50);
      void crashing.connector.reset();
      crashing.crash();
      await pass(1000);
      const connecting = track<unknown>(other.connector[method]());
      await pass(1000);
      expect(connecting).toMatchObject({ state: 'resolved' });
    },
  );

  test('and a new name take a tab to the next user, and leave the others logged out', async () => {
    let user = 'ann';
    const [other] = await stage().connected(1);
    const bob = stage().tab({}, 'app:bob');
    const tab = stage().tab({}, () => `app:${user}`);
    for (const { connector } of [bob, tab]) void connector.connect();
    await pass(50);
    await tab.connector.reset();
    user = 'bob';
    void tab.connector.reconnect();
    await pass(500);
    expect([other, tab, bob].map(({ connector }) => connector.state)).toEqual([
      'disconnected',
      'connected',
      'connected',
    ]);
    expect(stage().open).toHaveLength(1);
  });

  test.each(['has closed', 'is blocked', 'has moved on'])(
    'reaches a sleeper even if the tab that called it %s',
    async (how) => {
      let user = 'ann';
      const [tab, sleeper] = [stage().tab({}, () => user), stage().tab({}, 'ann')];
      sleeper.page.fire('freeze');
      const work = failureOf(sleeper.peer.enqueue('echo', ['old']));
      await tab.connector.reset();
      user = 'bob';
      if (how === 'has closed') tab.crash();
      else if (how === 'is blocked') tab.page.hang();
      else void tab.connector.reconnect();
      await pass(50);
      sleeper.page.fire('resume');
      await pass(500);
      expect([(await work).code, sleeper.connector.state]).toEqual(['RESET', 'disconnected']);
      expect(stage().ends.flatMap(({ got }) => got)).toEqual([]);
      expect([...stage().browser.stored].join()).not.toContain('ann');
    },
  );

  test('and a reconnect() that a tab slept through leave it connected', async () => {
    const [awake, sleeper] = await stage().connected(2);
    sleeper.page.fire('freeze');
    await awake.connector.reset();
    void awake.connector.reconnect();
    await pass(50);
    sleeper.page.fire('resume');
    await pass(50);
    expect([sleeper.connector.state, stage().open.length]).toEqual(['connected', 1]);
  });

  test("in a tab that has never connected logs out its current name, and that user's return brings them back", async () => {
    let user = 'ann';
    const [stale, bob] = [stage().tab({}, () => user), stage().tab({}, 'bob')];
    void bob.connector.connect();
    await pass(50);
    user = 'bob';
    await stale.connector.reset();
    await pass(50);
    expect(bob.connector.state).toBe('disconnected');
    for (user of ['guest', 'bob']) {
      void stale.connector.reconnect();
      await pass(50);
    }
    expect([bob.connector.state, stage().open.length]).toEqual(['connected', 1]);
  });

  test('is implied by a name that throws after a sleep', async () => {
    let user: any = { name: 'ann' };
    const { page, peer } = stage().tab({}, () => user.name);
    page.fire('freeze');
    const work = failureOf(peer.enqueue('echo'));
    user = undefined;
    page.fire('resume');
    expect((await work).code).toBe('RESET');
  });

  test('is implied by a name that changed while the tab slept', async () => {
    let user = 'ann';
    const { page, peer } = stage().tab({}, () => user);
    page.fire('pagehide');
    const work = failureOf(peer.enqueue('echo'));
    user = 'bob';
    page.fire('pageshow');
    expect((await work).code).toBe('RESET');
  });
});

test('junk on any channel harms nothing', async () => {
  const [, follower] = await stage().connected(2);
  const junk = [
    null,
    7,
    'x',
    [],
    {},
    { type: 'leader' },
    { type: 'leader', term: Infinity },
    { type: 'reset' },
    { type: 'ping', at: 'x' },
    { type: 'knock', resetAt: 0 },
    { type: 'hello', resetAt: NaN },
    { notices: 1 },
    { notices: [null, 1, { type: 'new' }] },
  ];
  const names = new Set([...stage().browser.channels].map(({ name }) => name));
  expect(names).toContain(GROUP);
  for (const name of names) for (const data of junk) stage().browser.post(name, data);
  await pass(10);
  const call = track(follower.peer.call('echo', [1]));
  await pass(5000);
  expect([call.value, stage().ends.length]).toEqual([[1], 1]);
});

test('what needs the socket to itself throws, and says so', () => {
  const { connector } = stage().tab();
  const codec = { encode: String, decode: String };
  for (const [feature, use] of [
    ['join', () => multiplex(connector, { key: String, join: () => undefined })],
    ['createRequester', () => createRequester(connector, { replyTo: () => true })],
    ['another codec', () => createPeer(createChannel(connector, { codec }))],
  ] as const) {
    expect(use).toThrow(TypeError);
    expect(use).toThrow(new RegExp(`${feature}.*shared across tabs`));
  }
  expect(() => createPeer(createChannel(connector, { batches: true })).dispose()).not.toThrow();
});

test('wrong arguments are named', () => {
  const create = () => new MockWebSocketConnector();
  expect(() => shareAcrossTabs('', create)).toThrow('name must be');
  expect(() => shareAcrossTabs((() => 7) as any, create)).toThrow('name must be');
  expect(() => shareAcrossTabs('a', create() as any)).toThrow('create must be');
  expect(() => shareAcrossTabs('a', (async () => create()) as any)).toThrow("create's result must be");
  expect(() => shareAcrossTabs('a', create, { takeoverMs: 0 })).toThrow('takeoverMs must be');
});
