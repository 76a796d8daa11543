import { after, pass } from '../../../../test/support/fakeTime.js';
import { record, track } from '../../../../test/support/waiting.js';
import { withStage } from './fixture.js';

const stage = withStage();
beforeEach(() => void (stage().serve = ({ peer }) => void peer.perform('echo', (params) => after(50, params))));

/** The number of calls that each socket has carried. */
const callsPerSocket = () => stage().ends.map(({ got }) => got.filter(({ method }) => method === 'echo').length);

// `recover()` only queues what has been waiting, so the lines after it run first, like the code after `confirm()`.
describe('a call that is made straight after a block', () => {
  test.each([1500, 2500, 3100, 3900, 5000, 60_000])('of %i ms in the leader runs once', async (blockedMs) => {
    const [{ page, peer }] = await stage().connected(2);
    page.hang();
    await pass(blockedMs);
    page.recover();
    const call = track(peer.call('echo', ['deleted']));
    await pass(1000);
    expect([call.value, callsPerSocket().at(-1), stage().open.length]).toEqual([['deleted'], 1, 1]);
    expect(callsPerSocket().filter(Boolean)).toEqual([1]);
  });

  test('in what was the only tab succeeds if another tab has opened and taken over meanwhile', async () => {
    const [{ page, peer }] = await stage().connected(1);
    page.hang();
    await stage().connected(1);
    await pass(6000);
    page.recover();
    const call = track(peer.call('echo', [1]));
    await pass(1000);
    expect([call.value, callsPerSocket()]).toEqual([[1], [0, 1]]);
  });

  test('in the only tab keeps its socket', async () => {
    const [{ page, peer }] = await stage().connected(1);
    page.hang();
    await pass(10_000);
    page.recover();
    const call = track(peer.call('echo', [1]));
    await pass(100);
    expect([call.value, callsPerSocket()]).toEqual([[1], [1]]);
  });

  test.each([
    ['is unchanged', [1]],
    ['has crashed', [0, 1]],
    ['has a new socket', [0, 1]],
  ])('in a follower succeeds if the leader %s', async (change, expected) => {
    const [leader, , { page, peer }] = await stage().connected(3);
    page.hang();
    if (change === 'has crashed') leader.crash();
    if (change === 'has a new socket') leader.mock.simulateConnectionFailure();
    await pass(5000);
    page.recover();
    const call = track(peer.call('echo', [1]));
    await pass(200);
    expect([call.value, callsPerSocket()]).toEqual([[1], expected]);
  });

  test.each([2500, 10_000])('of %i ms succeeds in a tab that was elected meanwhile', async (blockedMs) => {
    const [leader, { page, peer }] = await stage().connected(3);
    page.hang();
    leader.crash();
    await pass(blockedMs);
    page.recover();
    const call = track(peer.call('echo', [1]));
    await pass(1000);
    expect([call.value, callsPerSocket()]).toEqual([[1], [0, 1]]);
  });

  test('is not sent if another tab has logged out meanwhile', async () => {
    const [{ page, peer }, other] = await stage().connected(2);
    page.hang();
    void other.connector.reset();
    await pass(5000);
    page.recover();
    const call = track(peer.call('echo', [1]));
    await pass(1000);
    expect([call.error?.code, callsPerSocket()]).toEqual(['RESET', [0]]);
  });
});

describe('a send that is made straight after a block', () => {
  const received = () => stage().ends.flatMap(({ got }) => got);

  async function afterBlock(tabs: number, index: number) {
    const tab = (await stage().connected(tabs))[index];
    tab.page.hang();
    await pass(4500);
    tab.page.recover();
    return tab;
  }

  describe.each([
    ['the only tab', 1, 0],
    ['a leader that has been replaced', 2, 0],
    ['a follower', 2, 1],
  ])('in %s', (_role, tabs, index) => {
    test('goes out if the page is then left', async () => {
      const { connector, page } = await afterBlock(tabs, index);
      track(connector.send('bye'));
      page.fire('pagehide');
      await pass(100);
      expect(received()).toEqual(['bye']);
    });

    test.each(['disconnect', 'disposeAsync'] as const)('resolves if %s() follows it', async (method) => {
      const { connector } = await afterBlock(tabs, index);
      const outcomes = [connector.send('bye'), connector[method]()].map(track);
      await pass(100);
      expect([outcomes.map(({ state }) => state), received()]).toEqual([['resolved', 'resolved'], ['bye']]);
    });
  });

  test.each([1, 2])('in the leader of %i tabs goes out if its window is then closed', async (tabs) => {
    const { connector, page } = await afterBlock(tabs, 0);
    track(connector.send('bye'));
    page.fire('beforeunload');
    // The page runs nothing more, so it never learns who holds the lock.
    page.hang();
    await pass(100);
    expect(received()).toEqual(['bye']);
  });

  test('is not sent at pagehide if another tab has logged out meanwhile', async () => {
    const [{ page, connector }, other] = await stage().connected(2);
    page.hang();
    void other.connector.reset();
    await pass(5000);
    page.recover();
    track(connector.send('bye'));
    page.fire('pagehide');
    await pass(100);
    expect(received()).toEqual([]);
  });
});

describe('a tab that wakes to find its lock stolen', () => {
  test('does not disturb the others, if it was granted the lock while it was blocked', async () => {
    const [leader, next, ...others] = await stage().connected(4);
    next.page.hang();
    leader.crash();
    // It wakes before the browser has told it of the theft, so it has to ask.
    stage().delayNewsOfTheft(10_000);
    await pass(10_000);
    const states = others.map(({ connector }) => record(connector.state$));
    const roles = record(next.connector.role$);
    next.page.recover();
    await pass(10_000);
    expect(states.map(({ values }) => values)).toEqual([['connected'], ['connected']]);
    expect([roles.values, next.connector.state, stage().ends.length]).toEqual([['follower'], 'connected', 2]);
  });

  test('does not send a recent message that its sender has already reported as failed', async () => {
    const [leader, follower] = await stage().connected(2);
    // A browser may deliver the send before the pings, and before the news that the lock has gone.
    stage().holdBroadcastsTo(leader);
    stage().delayNewsOfTheft(1000);
    leader.page.hang();
    while (!stage().browser.steals) await pass(1);
    const sending = track(follower.connector.send('"late"'));
    await pass(20);
    leader.page.recover();
    await pass(500);
    expect([sending.error.code, stage().ends.flatMap(({ got }) => got)]).toEqual(['CONNECTION_LOST', []]);
  });
});
