import { RpcError } from 'rx-socket-connector';
import { NEVER } from 'rxjs';
import { after, pass } from '../../../../test/support/fakeTime.js';
import { createPeer, never, withMocks } from '../../../../test/support/pair.js';
import { StalledMock } from '../../../../test/support/StalledMock.js';
import { range, record, track } from '../../../../test/support/waiting.js';

const { own, pair, scripted } = withMocks();
const jsonrpc = '2.0';
const idOf = (n: number) => `rpc.enqueue:${n}:message-${n}`;
const call = (n: number) => ({ jsonrpc, id: n, method: 'work', params: [n] });
const enqueued = (n: number, text = '') => ({ jsonrpc, id: idOf(n), method: 'work', params: [n, text] });
const notification = (n: number) => ({ jsonrpc, method: 'work', params: [n] });
const stream = (id: number) => ({ jsonrpc, id, method: 'rpc.stream', params: { method: 'quiet', credit: 1 } });
const tryAgain = { error: { code: -32002, retryAfterMs: 100 } };

/** A server whose handlers run until the test finishes them. */
function server(maxInFlight = 1) {
  const remote = scripted();
  const peer = createPeer<any, any>(remote.mock, { maxInFlight });
  const started: number[] = [];
  const running = new Map<number, () => void>();
  peer.perform('work', ([n]: any) => {
    started.push(n);
    return new Promise((resolve) => running.set(n, () => resolve(n)));
  });
  peer.performStream('quiet', () => NEVER);
  const finish = async (n: number) => {
    running.get(n)!();
    await pass();
    return remote.takeSent();
  };
  return { ...remote, peer, started, finish };
}

test('a backlog of enqueued calls runs once and in order, with no more than maxInFlight at a time', async () => {
  const started: number[] = [];
  let [running, mostRunning] = [0, 0];
  const save = async ([n]: any) => {
    started.push(n);
    mostRunning = Math.max(mostRunning, ++running);
    await after(1 + (n % 7), 0);
    running--;
    return n;
  };
  const { peer } = pair((server) => server.perform('save', save), { server: { maxInFlight: 10 } });
  const all = track(Promise.all(range(3000).map((n) => peer.enqueue('save', [n]))));
  await pass(2000);
  expect([all.value, started, mostRunning]).toEqual([range(3000), range(3000), 10]);
});

test('enqueued calls and notifications wait in one line, while calls and streams are told to try again', async () => {
  const { ask, started, finish } = server();
  for (const message of [call(0), enqueued(1), notification(2), enqueued(3)]) expect(await ask(message)).toEqual([]);
  expect([...(await ask(call(4))), ...(await ask(stream(5)))]).toMatchObject([tryAgain, tryAgain]);
  for (const n of range(4)) {
    expect(started).toEqual(range(n + 1));
    await finish(n);
  }
});

test('a waiting call that is cancelled never runs, and does not hold up the next', async () => {
  const { ask, started, finish } = server();
  for (const n of range(3)) await ask(enqueued(n));
  await ask({ jsonrpc, method: 'rpc.cancel', params: { id: idOf(1) } });
  expect(await finish(0)).toMatchObject([{ id: idOf(0) }]);
  expect(started).toEqual([0, 2]);
});

test('a drain leaves waiting calls unstarted and unanswered, but runs waiting notifications', async () => {
  const { mock, peer, ask, started, finish } = server();
  for (const message of [enqueued(0), enqueued(1), notification(2)]) await ask(message);
  const drained = track(peer.drain());
  expect(await finish(0)).toMatchObject([{ id: idOf(0) }]);
  expect([await finish(2), started, drained.state, mock.state]).toEqual([[], [0, 2], 'resolved', 'disconnected']);
});

test('after a drop no waiting call runs, and each waiting notification is reported at once', async () => {
  const { mock, peer, ask, started, finish } = server();
  const errors = record(peer.error$);
  for (const message of [enqueued(0), enqueued(1), notification(2)]) await ask(message);
  mock.simulateConnectionFailure();
  await pass();
  expect(errors.values.map(({ message }) => message)).toContain('"work" was dropped while it was waiting');
  await finish(0);
  expect(started).toEqual([0]);
});

test.each(['reset', 'dispose'])('after %s(), no waiting notification runs', async (action) => {
  const { mock, peer, ask, started, finish } = server();
  for (const n of range(2)) await ask(notification(n));
  if (action === 'reset') await mock.reset();
  else peer.dispose();
  await finish(0);
  expect(started).toEqual([0]);
});

test('if streams have every slot, enqueued calls still run, one at a time', async () => {
  const { ask, started, finish } = server();
  for (const message of [stream(0), enqueued(1), enqueued(2)]) await ask(message);
  expect(started).toEqual([1]);
  await finish(1);
  expect(started).toEqual([1, 2]);
});

test('a login needs no slot, so a token can be refreshed during a backlog', async () => {
  const { peer } = pair((server) => server.perform('work', never), {
    server: { maxInFlight: 1, authenticate: (_stage, identity) => ({ identity, reply: identity }) },
  });
  await peer.auth('token', 'old');
  for (const n of range(5)) track(peer.enqueue('work', [n]));
  expect(await peer.auth('token', 'new')).toBe('new');
});

test('waiting calls do not start while maxInFlight answers are unsent', async () => {
  const mock = own(new StalledMock(undefined, { echo: false }));
  const work = jest.fn(async () => 'done');
  createPeer<any, any>(mock, { maxInFlight: 3 }).perform('work', work);
  await pass();
  for (const n of range(10)) mock.simulateMessage(JSON.stringify(enqueued(n)));
  await pass(1000);
  expect(work).toHaveBeenCalledTimes(3);
  mock.flow();
  await pass();
  expect(mock.sent).toHaveLength(10);
});

test.each([1, 10])(
  'a backlog survives a handler that says "try again" for a while, with %d slots',
  async (maxInFlight) => {
    const saved: number[] = [];
    const start = Date.now();
    const save = async ([n]: any) => {
      await after(5, 0);
      const elapsed = Date.now() - start;
      if (elapsed > 20 && elapsed < 60) throw new RpcError(503, 'Failing over', undefined, { retryAfterMs: 500 });
      saved.push(n);
    };
    const { peer } = pair((server) => server.perform('save', save), { server: { maxInFlight } });
    const all = track(Promise.all(range(200).map((n) => peer.enqueue('save', [n]))));
    await pass(5000);
    expect([all.state, saved]).toEqual(['resolved', range(200)]);
  },
);

test('a handler can call back to the client whose calls are waiting', async () => {
  const { peer } = pair((server) => server.perform('ask', (params) => server.call('double', params)), {
    server: { maxInFlight: 2 },
  });
  peer.perform('double', ([n]: any) => n * 2);
  const errors = record(peer.error$);
  expect(await Promise.all(range(50).map((n) => peer.enqueue('ask', [n])))).toEqual(range(50).map((n) => n * 2));
  expect(errors.values).toEqual([]);
});

describe("when waiting calls have filled the socket's 64 MiB", () => {
  async function overfilled() {
    const scene = server(100);
    for (const n of range(4)) await scene.ask(enqueued(n, 'x'.repeat(2 ** 24)));
    expect(await scene.ask(enqueued(4))).toMatchObject([tryAgain]);
    await scene.finish(0);
    return scene;
  }

  test('later enqueued calls are refused until the refused one comes again', async () => {
    const { ask, started } = await overfilled();
    expect(await ask(enqueued(5))).toMatchObject([tryAgain]);
    for (const message of [call(9), enqueued(4), enqueued(5)]) expect(await ask(message)).toEqual([]);
    expect(started.slice(4)).toEqual([9, 4, 5]);
  });

  test('they are still refused however long the refused one takes to come again', async () => {
    const { ask } = await overfilled();
    await pass(600_000);
    expect(await ask(enqueued(5))).toMatchObject([tryAgain]);
  });

  test('if the caller has given the refused call up, the next one is served when it is sent again', async () => {
    const { ask, started } = await overfilled();
    expect(await ask(enqueued(5))).toMatchObject([tryAgain]);
    await ask(enqueued(5));
    expect(started.at(-1)).toBe(5);
  });
});
