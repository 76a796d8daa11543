import { after, pass } from '../../../../test/support/fakeTime.js';
import { record, track } from '../../../../test/support/waiting.js';
import { type OpenTab, topicsOn, withStage } from './fixture.js';

const stage = withStage();
let user: string;
beforeEach(() => void (user = 'ann'));

/** A tab whose first frame on each socket says who is logged in. */
function tabOf(name = () => user) {
  return stage().tab({ handshake: (connection) => connection.send(name()) }, name);
}

async function connect(...tabs: OpenTab[]) {
  for (const { connector } of tabs) {
    track(connector.connect());
    await pass(50);
  }
  return tabs;
}

/** Each call that the server has received, with the user whose socket it came on. */
function calls() {
  return stage().ends.flatMap(({ got: [login, ...frames] }) =>
    frames.filter(({ method }) => method === 'echo').map(({ params }) => `${params} as ${login}`),
  );
}

describe('when the name changes', () => {
  test.each(['leader', 'follower'])("a %s's waiting work fails, and the tab joins the new user", async (role) => {
    const tabs = await connect(tabOf(), tabOf());
    const { peer, connector } = tabs[role === 'leader' ? 0 : 1];
    tabs[0].mock.simulateConnectionFailure();
    await pass(10);
    const oldWork = [peer.enqueue('echo', ['enqueued']), peer.call('echo', ['call']), connector.send('"x"')].map(track);
    user = 'bob';
    await pass(1000);
    track(peer.call('echo', ['new']));
    await pass(50);
    expect(oldWork.map(({ error }) => error?.code)).toEqual(['RESET', 'RESET', 'RESET']);
    expect([calls(), stage().open.length]).toEqual([['new as bob'], 1]);
  });

  test("the new user's tabs do not get the old user's replay", async () => {
    const [anns] = await connect(tabOf());
    record(topicsOn(anns.connector, { replay: 5 })('inbox'));
    await pass(10);
    anns.mock.simulateMessage(JSON.stringify({ topic: 'inbox', text: 'private' }));
    await pass(10);
    user = 'bob';
    anns.mock.simulateConnectionFailure();
    await pass(1000);
    const bobSees = record(topicsOn(tabOf().connector, { replay: 5 })('inbox'));
    await pass(2000);
    expect([bobSees.values, stage().server.got]).toEqual([[], ['bob', { sub: 'inbox' }]]);
  });

  test.each(['connect', 'reconnect'] as const)('%s() fails the old work, and later work survives', async (method) => {
    const [{ peer, connector, mock }] = await connect(tabOf());
    mock.simulateConnectionFailure();
    await pass(10);
    const oldWork = track(peer.enqueue('echo', ['old']));
    user = 'bob';
    const connecting = track<unknown>(connector[method]());
    track(peer.enqueue('echo', ['new']));
    await pass(1000);
    expect([oldWork.error.code, connecting.state, calls()]).toEqual(['RESET', 'resolved', ['new as bob']]);
  });

  test('work that waited through disconnect() does not go out as the new user', async () => {
    const [{ peer, connector, mock }] = await connect(tabOf());
    mock.simulateConnectionFailure();
    await pass(10);
    const oldWork = track(peer.enqueue('echo', ['old']));
    void connector.disconnect();
    await pass(10);
    user = 'bob';
    void connector.connect();
    await pass(1000);
    expect([oldWork.error.code, connector.state, calls()]).toEqual(['RESET', 'connected', []]);
  });

  test.each(['has never connected', 'has gone idle'])('the first call of a tab that %s survives', async (history) => {
    const { peer } = stage().tab({ handshake: (connection) => connection.send(user), idleTimeoutMs: 10 }, () => user);
    if (history === 'has gone idle') track(peer.call('unknown'));
    await pass(500);
    user = 'bob';
    const call = track(peer.call('echo', ['new']));
    await pass(500);
    expect([call.state, calls()]).toEqual(['resolved', ['new as bob']]);
  });

  test('during a sleep, the tab is reset and joins the new user when it wakes', async () => {
    const [{ page, peer, connector }] = await connect(tabOf());
    page.fire('freeze');
    const oldWork = track(peer.enqueue('echo', ['old']));
    user = 'bob';
    page.fire('resume');
    await pass(500);
    expect([oldWork.error.code, connector.state, stage().server.got]).toEqual(['RESET', 'connected', ['bob']]);
  });

  test("during the leader's attempt, a follower does not take the old user's socket", async () => {
    const leader = stage().tab({ autoOpen: false }, 'ann');
    const [, follower] = await connect(leader, tabOf());
    user = 'bob';
    leader.mock.simulateOpen();
    await pass(500);
    track(follower.peer.call('echo', ['new']));
    await pass(50);
    expect(calls()).toEqual(['new as bob']);
  });

  test('behind a dialog, a leader that was replaced follows the new user', async () => {
    const [blocked] = await connect(tabOf(), tabOf());
    blocked.page.hang();
    user = 'bob';
    await pass(6000);
    blocked.page.recover();
    await pass(500);
    expect([blocked.role(), blocked.connector.state, stage().open.map(({ got }) => got)]).toEqual([
      'follower',
      'connected',
      [['bob']],
    ]);
  });

  test("the old user's other tabs carry on", async () => {
    const [moving, staying] = await connect(
      tabOf(),
      tabOf(() => 'ann'),
    );
    user = 'bob';
    void moving.connector.reconnect();
    const work = track(staying.peer.enqueue('echo', ['kept']));
    await pass(1000);
    expect([work.state, calls(), stage().open.length]).toEqual(['resolved', ['kept as ann'], 2]);
  });
});

describe('reconnect() under a new name', () => {
  test.each(['has connected', 'has never connected'])(
    'in a tab that %s keeps the socket and the calls of the tabs that have already moved',
    async (history) => {
      stage().serve = ({ peer }) => void peer.perform('echo', (params) => after(1000, params));
      const [first, second] = [tabOf(), tabOf()];
      await (history === 'has connected' ? connect(first, second) : connect(first));
      void first.connector.reset();
      user = 'bob';
      void first.connector.reconnect();
      const call = track(first.peer.call('echo', ['new']));
      await pass(500);
      const moving = track(second.connector.reconnect());
      await pass(1000);
      expect([call.state, moving.state, stage().ends.map(({ got }) => got[0])]).toEqual([
        'resolved',
        'resolved',
        ['ann', 'bob'],
      ]);
    },
  );

  test('and then reset() log the current user out from a tab that last connected as another', async () => {
    const [idle] = await connect(tabOf());
    await idle.connector.disconnect();
    user = 'bob';
    const [bobs] = await connect(tabOf());
    void idle.connector.reconnect();
    void idle.connector.reset();
    user = 'guest';
    await pass(1000);
    expect([idle.connector.state, bobs.connector.state, stage().open.length]).toEqual([
      'disconnected',
      'disconnected',
      0,
    ]);
  });
});

describe('reset()', () => {
  test.each([0, 1])('straight after reconnect() in tab %i leaves every tab closed', async (index) => {
    const tabs = await connect(tabOf(), tabOf());
    void tabs[index].connector.reconnect();
    void tabs[index].connector.reset();
    await pass(2000);
    expect([tabs.map(({ connector }) => connector.state), stage().open.length]).toEqual([
      ['disconnected', 'disconnected'],
      0,
    ]);
  });

  test('in each tab in turn after a login spares the work of the tabs that have already moved', async () => {
    stage().serve = ({ peer }) => void peer.perform('hang', () => new Promise(() => undefined));
    const tabs = await connect(tabOf(), tabOf());
    user = 'bob';
    const work = [];
    for (const { connector, peer } of tabs) {
      void connector.reset();
      void connector.reconnect();
      work.push(track(peer.enqueue('hang')));
      await pass(500);
    }
    expect(work.map(({ state }) => state)).toEqual(['pending', 'pending']);
    expect(stage().open.map(({ got }) => got[0])).toEqual(['bob']);
  });

  test('after pagehide reaches the other tabs at once, and leaves no channel open', async () => {
    const [other, leaving] = await connect(tabOf(), tabOf());
    leaving.page.fire('pagehide');
    void leaving.connector.reset();
    await pass(50);
    expect([other.connector.state, stage().open.length]).toEqual(['disconnected', 0]);
    expect([...stage().browser.channels].filter(({ tab }) => tab === leaving.page)).toEqual([]);
  });
});

test('a tab that wakes listens to the other tabs outside its zone', async () => {
  const [{ page }] = await connect(tabOf());
  const { channels } = stage().browser;
  const { runOutsideAngular } = page.zone;
  const openedOutside = new Set();
  page.fire('freeze');
  page.zone.runOutsideAngular = (task) => {
    const before = new Set(channels);
    const result = runOutsideAngular(task);
    for (const channel of channels) if (!before.has(channel)) openedOutside.add(channel);
    return result;
  };
  page.fire('resume');
  expect([channels.size, openedOutside.size]).toEqual([1, 1]);
});
