// During a deploy, tabs that run the last release share a socket with tabs that run today's source.
import { deduplicate, SocketError, type WebSocketOptions } from 'rx-socket-connector';
import { after, pass } from '../../../../test/support/fakeTime.js';
import { loadRelease } from '../../../../test/support/releases.js';
import { range, record, track } from '../../../../test/support/waiting.js';
import { today, topicsOn, withStage } from './fixture.js';

const builds = { today, a247e76: loadRelease<typeof today>('a247e76', ['core', 'mock']) };
const stage = withStage();

describe.each([
  ['a247e76', 'today'],
  ['today', 'a247e76'],
] as const)('a leader of %s and a follower of %s', (...order) => {
  async function connect(...options: WebSocketOptions[]) {
    const tabs = [];
    for (const [index, build] of order.entries()) {
      const tab = stage().tab(options[index], 'app:ann', builds[build]);
      tabs.push({ ...tab, topics: topicsOn(tab.connector, { replay: 2 }, builds[build]) });
      track(tab.connector.connect());
      await pass(50);
    }
    expect([tabs.map(({ role }) => role()), stage().ends.length]).toEqual([['leader', 'follower'], 1]);
    return tabs;
  }

  const states = () => stage().tabs.map(({ connector }) => connector.state);

  test('share calls, a topic and its replay', async () => {
    const tabs = await connect();
    const calls = tabs.map(({ peer }, index) => track(peer.call('echo', [index])));
    record(tabs[0].topics('a'));
    await pass(20);
    void stage().server.link.send('{"topic":"a"}');
    await pass(20);
    const late = record(tabs[1].topics('a'));
    await pass(50);
    expect([calls.map(({ value }) => value), late.values]).toEqual([[[0], [1]], [{ topic: 'a' }]]);
    expect(stage().server.got.filter(({ sub }) => sub)).toEqual([{ sub: 'a' }]);
  });

  test.each(['is blocked', 'freezes', 'loses its socket', 'is asked to reconnect'])(
    'run every enqueued call once and in order when the leader %s',
    async (trouble) => {
      const effects: number[][] = [];
      const note = deduplicate((id: any) => after(10, effects.push(id)));
      stage().serve = ({ peer }) => void peer.perform('note', note);
      const [leader, follower] = await connect();
      const enqueue = (n: number) => [leader, follower].map(({ peer }, tab) => track(peer.enqueue('note', [tab, n])));
      const work = range(3).flatMap(enqueue);
      await pass(5);
      if (trouble === 'is blocked') leader.page.hang();
      else if (trouble === 'freezes') leader.page.fire('freeze');
      else if (trouble === 'loses its socket') leader.mock.simulateConnectionFailure();
      else void follower.connector.reconnect();
      await pass(6000);
      leader.page.recover();
      leader.page.fire('resume');
      work.push(...enqueue(3));
      await pass(1000);
      expect(new Set(work.map(({ state }) => state))).toEqual(new Set(['resolved']));
      for (const tab of [0, 1]) expect(effects.filter(([from]) => from === tab).map(([, n]) => n)).toEqual(range(4));
      expect(stage().open).toHaveLength(1);
    },
  );

  test("connect with the follower's token once the leader's has expired", async () => {
    let expired = false;
    const [leader, follower] = await connect({
      handshake: () => (expired ? Promise.reject(new Error('Expired')) : Promise.resolve()),
    });
    expired = true;
    leader.mock.simulateConnectionFailure();
    await pass(1000);
    expect([states(), follower.role()]).toEqual([['connected', 'connected'], 'leader']);
  });

  test.each([2000, 6000])("connect with today's good token after an outage of %i ms", async (downMs) => {
    let server: 'up' | 'down' | 'restarted' = 'up';
    const optionsOf = (build: string): WebSocketOptions => ({
      reconnectAfterMs: (tries, { code }) => (code === 'AUTH_FAILED' ? undefined : 100 * 2 ** tries),
      handshake: async () => {
        if (server === 'down') throw new SocketError('CONNECT_FAILED', 'Down');
        if (server === 'restarted' && build !== 'today') throw new SocketError('AUTH_FAILED', 'Expired');
      },
    });
    const [leader] = await connect(...order.map(optionsOf));
    server = 'down';
    leader.mock.simulateConnectionFailure();
    await pass(downMs);
    server = 'restarted';
    await pass(15_000);
    expect(states()).toEqual(['connected', 'connected']);
  });

  test('give up together after a few attempts, and come back together', async () => {
    let refusing = false;
    let dials = 0;
    const options = {
      reconnectAfterMs: (tries: number) => (tries < 2 ? 100 : undefined),
      handshake: () => (refusing ? Promise.reject(new Error(`Refusal ${++dials}`)) : Promise.resolve()),
    };
    const [leader, follower] = await connect(options, options);
    refusing = true;
    leader.mock.simulateConnectionFailure();
    await pass(60_000);
    expect(states()).toEqual(['disconnected', 'disconnected']);
    expect(dials).toBeLessThanOrEqual(4);
    refusing = false;
    void follower.connector.reconnect();
    await pass(500);
    expect([states(), stage().open.length]).toEqual([['connected', 'connected'], 1]);
  });

  test.each([0, 1])('are both logged out by reset() in tab %i', async (index) => {
    const tabs = await connect();
    void tabs[index].connector.reset();
    await pass(500);
    expect([states(), stage().open.length]).toEqual([['disconnected', 'disconnected'], 0]);
  });
});
