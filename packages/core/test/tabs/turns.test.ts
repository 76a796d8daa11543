import { backoff, SocketError, type WebSocketOptions } from 'rx-socket-connector';
import { MockWebSocketConnector } from 'rx-socket-connector/mock';
import { pass } from '../../../../test/support/fakeTime.js';
import { range, record, track } from '../../../../test/support/waiting.js';
import { Stage, withStage } from './fixture.js';

/** The server accepts one token, or none while it is down. */
let validToken: string | undefined;
/** The token of each attempt since the outage began. */
let dials: string[];
let refusal: () => Error;
beforeEach(() => {
  validToken = 'any';
  dials = [];
  refusal = () => new SocketError('CONNECT_FAILED', 'Refused');
});

const loginWith = (token: string) => async () => {
  dials.push(token);
  if (validToken !== 'any' && validToken !== token) throw refusal();
};

describe('with a leader that cannot connect', () => {
  const stage = withStage();

  function open(token: string, options: WebSocketOptions = {}) {
    const tab = stage().tab({ handshake: loginWith(token), reconnectAfterMs: () => 1000, ...options });
    return { ...tab, seen: record(tab.connector.message$) };
  }

  /** Connects a tab for each token. Then the first tab's socket is lost, and the server accepts only `accepted`. */
  async function outage(tokens: string[], accepted: string | undefined, options?: WebSocketOptions) {
    const tabs = [];
    for (const token of tokens) {
      tabs.push(open(token, options));
      await pass(50);
    }
    validToken = accepted;
    dials = [];
    tabs[0].mock.simulateConnectionFailure();
    await pass(10);
    return tabs;
  }

  const states = () => stage().tabs.map(({ connector }) => connector.state);

  test('each tab tries its own token after two failures, until one connects for all', async () => {
    const tabs = await outage(['stale', 'older', 'good'], 'good');
    const work = track(tabs[0].peer.enqueue('echo', [1]));
    await pass(2200);
    expect([dials, work.value]).toEqual([['stale', 'stale', 'older', 'good'], [1]]);
    expect([states(), tabs[2].role()]).toEqual([['connected', 'connected', 'connected'], 'leader']);
  });

  test('one failed attempt causes no hand-over', async () => {
    const [leader] = await outage(['a', 'b'], undefined);
    await pass(1500);
    validToken = 'any';
    await pass(1000);
    expect([dials, leader.role()]).toEqual([['a', 'a'], 'leader']);
  });

  test("a final refusal of the leader's login fails no tab's work, if another tab can log in", async () => {
    refusal = () => new SocketError('AUTH_FAILED', 'Expired');
    const tabs = await outage(['stale', 'good'], 'good', { reconnectAfterMs: backoff({ maxMs: 100 }) });
    await pass(500);
    expect([dials, states()]).toEqual([
      ['stale', 'good'],
      ['connected', 'connected'],
    ]);
    expect(tabs.map(({ seen }) => seen.error)).toEqual([undefined, undefined]);
  });

  test('all give up when each has been refused once', async () => {
    refusal = () => new SocketError('AUTH_FAILED', 'Expired');
    const tabs = await outage(['a', 'b', 'c'], undefined, { reconnectAfterMs: backoff({ maxMs: 100 }) });
    await pass(500);
    expect(tabs.map(({ seen }) => seen.error?.code)).toEqual(['AUTH_FAILED', 'AUTH_FAILED', 'AUTH_FAILED']);
    await pass(60_000);
    expect([dials, stage().browser.held.size]).toEqual([['a', 'b', 'c'], 0]);
  });

  test('a new leader waits for the old one to join, so that they give up together', async () => {
    refusal = () => new SocketError('AUTH_FAILED', 'Expired');
    await outage(['a', 'b'], undefined, {
      reconnectAfterMs: (_tries, { code }) => (code === 'AUTH_FAILED' ? undefined : 100),
    });
    stage().delayNewsOfTheft(50);
    await pass(5000);
    expect([dials, states()]).toEqual([
      ['a', 'b'],
      ['disconnected', 'disconnected'],
    ]);
  });

  test('late news of a socket that has closed does not bring back a tab that gave up', async () => {
    const [leader, follower] = await stage().connected(2, { reconnectAfterMs: () => undefined });
    const release = stage().holdBroadcastsTo(follower);
    // The leader announces its socket to each tab that opens.
    stage().tab();
    await pass(20);
    leader.mock.simulateConnectionFailure();
    await pass(20);
    release();
    await pass(1000);
    expect([follower.connector.state, stage().ends.length]).toEqual(['disconnected', 1]);
  });

  test('a blocked tab does not keep the others from giving up, and takes its turn when it wakes', async () => {
    refusal = () => new SocketError('AUTH_FAILED', 'Expired');
    const [stale, blocked] = await outage(['stale', 'good'], 'good', { reconnectAfterMs: backoff({ maxMs: 100 }) });
    blocked.page.hang();
    await pass(5000);
    expect(stale.seen.error?.code).toBe('AUTH_FAILED');
    blocked.page.recover();
    await pass(1000);
    expect([blocked.seen.error, blocked.connector.state]).toEqual([undefined, 'connected']);
  });

  test('a server that accepts the socket and then closes it counts as failing', async () => {
    const [stale] = await outage(['stale', 'good'], 'any');
    for (let drops = 0; drops < 2; drops++) {
      await pass(1100);
      stale.mock.simulateDisconnection(4401);
    }
    await pass(100);
    expect([dials, states()]).toEqual([
      ['stale', 'stale', 'good'],
      ['connected', 'connected'],
    ]);
  });

  test.each([
    [4401, ['stale', 'older', 'good'], 'connected'],
    [3003, ['stale'], 'disconnected'],
  ])('a final close with %i straight after a retry leads to the attempts %j', async (code, expected, state) => {
    const reconnectAfterMs = (_tries: number, cause: SocketError) => (cause.closeCode === code ? undefined : 100);
    const tabs = await outage(['stale', 'older', 'good'], 'any', { reconnectAfterMs });
    stage().serve = ({ link }) => void setTimeout(() => dials.at(-1) === 'good' || link.disconnect(code), 5);
    await pass(10_000);
    expect([dials, tabs[0].connector.state]).toEqual([expected, state]);
  });

  test("an attempt that another tab's reconnect() cuts short is not a failure, so that tab still gets a turn", async () => {
    const options = { reconnectAfterMs: () => undefined };
    let isStuck = true;
    const login = loginWith('stuck');
    open('stuck', { ...options, handshake: () => (isStuck ? new Promise(() => undefined) : login()) });
    await pass(50);
    const [caller] = [open('caller', options), open('other', options)];
    await pass(50);
    isStuck = false;
    stage().serve = ({ link }) => void setTimeout(() => link.disconnect(4401), 5);
    track(caller.connector.reconnect());
    await pass(5000);
    expect([dials[0], dials.slice(1).sort()]).toEqual(['caller', ['other', 'stuck']]);
    expect(states()).toEqual(['disconnected', 'disconnected', 'disconnected']);
  });

  test.each(['a takeover', "a follower's reconnect()"])(
    'a tab gets a turn if the server accepts and then closes the socket that follows %s',
    async (cause) => {
      const options = { reconnectAfterMs: backoff({ retryIf: ({ closeCode }) => closeCode !== 4401 }) };
      const tabs = [];
      for (const token of cause === 'a takeover' ? ['first', 'stale', 'good'] : ['stale', 'good']) {
        tabs.push(open(token, options));
        await pass(6000);
      }
      const good = tabs.at(-1)!;
      dials = [];
      stage().serve = ({ link }) => void setTimeout(() => dials.at(-1) === 'good' || link.disconnect(4401), 20);
      if (cause === 'a takeover') tabs[0].crash();
      else void good.connector.reconnect();
      await pass(1000);
      expect([dials, good.connector.state, good.seen.error]).toEqual([['stale', 'good'], 'connected', undefined]);
    },
  );

  test('no tab takes a turn if the server closes a socket that has been open for 5 s, and the policy gives up', async () => {
    await stage().connected(3, { reconnectAfterMs: () => undefined });
    await pass(5000);
    void stage().server.link.disconnect(4401);
    await pass(5000);
    expect([stage().ends.length, new Set(states())]).toEqual([1, new Set(['disconnected'])]);
  });

  test('no tab takes a turn after close code 3003 during the handshake', async () => {
    const reconnectAfterMs = backoff({ maxMs: 100, retryIf: ({ closeCode }) => closeCode !== 3003 });
    let isBanned = false;
    const handshake = () => (isBanned ? new Promise<void>(() => undefined) : Promise.resolve());
    const [leader] = await stage().connected(3, { reconnectAfterMs, handshake });
    isBanned = true;
    stage().serve = ({ link }) => void setTimeout(() => link.disconnect(3003), 5);
    leader.mock.simulateConnectionFailure();
    await pass(5000);
    expect([stage().ends.length, new Set(states())]).toEqual([2, new Set(['disconnected'])]);
  });

  describe('after a server restart', () => {
    const doubling = (tries: number) => Math.min(250 * 2 ** (tries - 1), 30_000);

    test.each([2000, 4000, 9000, 40_000])(
      'of %i ms, a tab with a good token connects as soon as it would alone',
      async (downMs) => {
        await outage(['good', 'stale', 'older'], undefined, { reconnectAfterMs: doubling });
        await pass(downMs);
        validToken = 'good';
        let retryAt = 0;
        for (let tries = 1; retryAt < downMs; tries++) retryAt += doubling(tries);
        await pass(retryAt - downMs + 100);
        expect(states()).toEqual(['connected', 'connected', 'connected']);
      },
    );

    test.each([2000, 4000, 9000])("of %i ms, a stale tab's final refusal fails no other tab", async (downMs) => {
      const reconnectAfterMs = (tries: number, { code }: SocketError) =>
        code === 'AUTH_FAILED' ? undefined : doubling(tries);
      const tabs = await outage(['good', 'stale'], undefined, { reconnectAfterMs });
      await pass(downMs);
      validToken = 'good';
      refusal = () => new SocketError('AUTH_FAILED', 'Expired');
      await pass(10_000);
      expect([states(), tabs[0].seen.error]).toEqual([['connected', 'connected'], undefined]);
    });

    test('the next outage starts again from the shortest delay', async () => {
      const tabs = await outage(['a', 'b'], undefined, { reconnectAfterMs: doubling });
      await pass(10_000);
      validToken = 'any';
      await pass(20_000);
      tabs.find((tab) => tab.role() === 'leader')!.mock.simulateConnectionFailure();
      await pass(300);
      expect(states()).toEqual(['connected', 'connected']);
    });
  });

  test.each<[string, WebSocketOptions]>([
    ['backoff()', { reconnectAfterMs: backoff({ attempts: 5 }) }],
    ['reconnectAttempts', { reconnectAfterMs: undefined, reconnectAttempts: 5 }],
  ])('turns do not extend the limit that %s sets', async (_name, options) => {
    await outage(['a', 'b'], undefined, options);
    await pass(32_000);
    expect(states()).toEqual(['disconnected', 'disconnected']);
    expect(dials.length).toBeLessThanOrEqual(10);
  });

  test('reconnectAttempts does not retry after a normal close', async () => {
    await stage().connected(2, { reconnectAfterMs: undefined, reconnectAttempts: 5 });
    await pass(5000);
    void stage().server.link.disconnect();
    await pass(5000);
    expect([stage().ends.length, states()]).toEqual([1, ['disconnected', 'disconnected']]);
  });

  test.each([1, 2])(
    '%i tabs that make brief calls in an outage neither hasten nor delay the retries',
    async (count) => {
      const options = { reconnectAfterMs: (tries: number) => 250 * 2 ** (tries - 1) };
      await outage(['subscriber'], undefined, options);
      const callers = range(count).map(() => stage().tab({ ...options, handshake: loginWith('caller') }));
      await pass(8000);
      dials = [];
      for (const index of range(4)) {
        const abort = new AbortController();
        track(callers[index % count].peer.call('echo', [], { signal: abort.signal }));
        await pass(100);
        abort.abort();
        await pass(8900);
      }
      // The retries are due after 15.75 s and 31.75 s.
      expect(dials).toEqual(['caller', 'subscriber', 'caller', 'caller', 'subscriber', 'caller']);
    },
  );

  test('no tab takes a turn if the policy gives up on a socket that was working', async () => {
    await outage(['a', 'b'], 'any', { reconnectAfterMs: () => undefined });
    await pass(5000);
    expect([dials, states()]).toEqual([[], ['disconnected', 'disconnected']]);
  });

  test('a tab whose turn came while the server was down gets another', async () => {
    await outage(['good', 'stale'], undefined);
    await pass(5000);
    validToken = 'good';
    await pass(15_000);
    expect(states()).toEqual(['connected', 'connected']);
  });

  test('each tab has a turn again in the next outage', async () => {
    const [, second] = await outage(['a', 'b'], 'b');
    await pass(10_000);
    validToken = 'a';
    second.mock.simulateConnectionFailure();
    await pass(2200);
    expect(dials).toEqual(['a', 'a', 'b', 'b', 'b', 'a']);
  });

  test('no tab takes a turn while the server asks clients to wait', async () => {
    refusal = () => new SocketError('CONNECT_FAILED', 'Busy', { retryAfterMs: 1000 });
    await outage(['a', 'b'], undefined);
    await pass(5000);
    expect(dials).toEqual(['a', 'a', 'a', 'a', 'a']);
  });

  test.each([2, 3, 6])('%i tabs never dial more often than they would alone', async (count) => {
    const options = { reconnectAfterMs: (tries: number) => Math.min(250 * 2 ** (tries - 1), 15_000) };
    let aloneDials = 0;
    const alone = new MockWebSocketConnector(undefined, {
      ...options,
      handshake: async () => {
        if (validToken === 'any') return;
        aloneDials++;
        throw refusal();
      },
    });
    record(alone.message$);
    await outage(range(count).map(String), undefined, options);
    alone.simulateConnectionFailure();
    for (const seconds of [1, 2, 5, 10, 30, ...range(20).map(() => 60)]) {
      await pass(seconds * 1000);
      expect(dials.length).toBeLessThanOrEqual(aloneDials * count);
    }
    await alone.disposeAsync();
  });

  describe('in a long retry delay', () => {
    const slow = { reconnectAfterMs: () => 25_000 };

    test('a tab that opens connects at once, with its own token, and hears of no earlier failure', async () => {
      await outage(['stale'], 'good', slow);
      const errors = record(open('good', slow).connector.error$);
      await pass(100);
      expect([dials, states(), errors.values]).toEqual([['good'], ['connected', 'connected'], []]);
    });

    test('a tab that becomes visible connects at once', async () => {
      const [, follower] = await outage(['stale', 'good'], 'good', slow);
      follower.page.show();
      await pass(100);
      expect([dials, states()]).toEqual([['good'], ['connected', 'connected']]);
    });

    test('switching between tabs costs one attempt each time, and does not restart the retry policy', async () => {
      const tabs = await outage(['a', 'b'], undefined, slow);
      const [before] = record(tabs[1].connector.status$).values;
      for (const index of [1, 0, 0, 1, 1, 0]) {
        tabs[index].page.show();
        await pass(100);
      }
      expect(dials).toEqual(['b', 'a', 'a', 'b', 'b', 'a']);
      expect(record(tabs[1].connector.status$).values[0]).toMatchObject({ attempt: 1, retryAt: before.retryAt });
    });

    test('a leader whose own application needs the socket again connects at once', async () => {
      const [leader] = await outage(['a', 'b'], 'any', slow);
      await leader.connector.disconnect();
      const connecting = track(leader.connector.connect());
      await pass(100);
      expect([dials, connecting.state]).toEqual([['a'], 'resolved']);
    });

    test('the tab that calls reconnect() makes the attempt', async () => {
      const tabs = await outage(['a', 'b', 'good'], 'good', slow);
      const reconnecting = track(tabs[2].connector.reconnect());
      await pass(100);
      expect([dials, reconnecting.state, tabs[2].role()]).toEqual([['good'], 'resolved', 'leader']);
    });
  });

  test("reconnect() does not wait for the leader's attempt that hangs", async () => {
    const stuck = open('stuck', { handshake: () => new Promise(() => undefined) });
    await pass(50);
    const reconnecting = track(open('good').connector.reconnect());
    await pass(100);
    expect([reconnecting.state, stuck.connector.state]).toEqual(['resolved', 'connected']);
  });
});

test('tabs that gave up do not keep inviting each other back to a server that closes every socket', async () => {
  for (const seed of range(40)) {
    let state = seed + 1;
    const stage = new Stage(() => [0, 1, 1, 3, 30][(state = (state * 48_271) % 2_147_483_647) % 5]);
    try {
      const tabs = await stage.connected(3, { reconnectAfterMs: () => undefined });
      await pass(500);
      stage.serve = ({ link }) => void setTimeout(() => link.disconnect(4401), seed % 4);
      void stage.server.link.disconnect(4401);
      await pass(1000);
      const before = stage.ends.length;
      void tabs[seed % 3].connector.reconnect();
      await pass(20_000);
      expect(stage.ends.length - before).toBeLessThanOrEqual(3);
      expect(tabs.map(({ connector }) => connector.state)).toEqual(['disconnected', 'disconnected', 'disconnected']);
    } finally {
      await stage.end();
    }
  }
});
