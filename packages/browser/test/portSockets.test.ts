import { createPeer, type LinkOptions } from 'rx-socket-connector';
import { MessagePortConnector } from 'rx-socket-connector/browser';
import { pass, underFakeTime } from '../../../test/support/fakeTime.js';
import { memoryPorts } from '../../../test/support/memoryPorts.js';
import { record, track } from '../../../test/support/waiting.js';

const own = underFakeTime();

function ends(options?: LinkOptions, delayMs = 0) {
  const ports = memoryPorts(delayMs);
  return {
    ports,
    near: own(new MessagePortConnector(ports[0], options)),
    far: own(new MessagePortConnector(ports[1])),
  };
}

/** What comes to the port during `task` is dropped, as in a browser where nobody listens. */
async function unheard(port: ReturnType<typeof memoryPorts>[number], task: () => Promise<void>) {
  const deaf = () => undefined;
  port.on('message', deaf);
  await task();
  port.off('message', deaf);
}

test('observers wait while the far end is idle, and error once it has gone for good', async () => {
  const { near, far } = ends({ idleTimeoutMs: 20 });
  const seen = record(createPeer(far).observe('log'));
  for (const n of [1, 2]) {
    await createPeer(near).notify('log', [n]);
    await pass(100);
    expect([far.state, seen.error]).toEqual(['disconnected', undefined]);
  }
  await near.disposeAsync();
  await pass();
  expect(seen).toMatchObject({ values: [[1], [2]], error: { code: 'CONNECTION_LOST' } });
});

test('a disconnect() is still a loss to the far end', async () => {
  const { near, far } = ends();
  const seen = record(far.message$);
  await near.connect();
  await near.disconnect();
  await pass();
  expect(seen.error).toMatchObject({ closeCode: 1000 });
});

test('new work dials while the far end is idle, and is served when that is back', async () => {
  const { near, far } = ends({ idleTimeoutMs: 20 });
  const peer = createPeer(far);
  peer.perform('x', () => 0);
  await near.send('wake');
  await pass(100);
  const call = track(peer.enqueue('one'));
  await pass(100);
  createPeer(near).perform('one', () => 1);
  await pass();
  expect(call.value).toBe(1);
});

test.each([-60_000, 0, 60_000])('closes that cross harm no later socket, with the clocks %i ms apart', async (skew) => {
  const { ports, near, far } = ends({}, 5);
  const post = ports[1].postMessage.bind(ports[1]);
  ports[1].postMessage = (data: any) => post(data.at ? { ...data, at: data.at + skew } : data);
  await Promise.all([near.connect(), far.connect(), pass(10)]);
  const states = record(near.state$);
  await Promise.all([near.reconnect(), far.reconnect(), pass(10)]);
  expect(states.values).toEqual(['connected', 'reconnecting', 'connected']);
  await Promise.all([far.disconnect(), pass(10)]);
  expect(near.state).toBe('disconnected');
  await Promise.all([far.disposeAsync(), pass(10)]);
});

test('a frame sent to one socket does not reach the next', async () => {
  const { near, far } = ends({}, 5);
  const seen = record(near.message$);
  await Promise.all([far.connect(), pass(10)]);
  void far.send('for the last user');
  await near.reset();
  await Promise.all([near.reconnect(), pass(20)]);
  await Promise.all([far.send('for the next'), pass(10)]);
  expect(seen.values).toEqual(['for the next']);
  await Promise.all([near.disposeAsync(), pass(20)]);
});

test('an end that has missed some sockets takes up the count, so its close is heeded', async () => {
  const { ports, near, far } = ends();
  await unheard(ports[0], async () => {
    await far.connect();
    for (const step of [far.reconnect, far.reconnect]) await Promise.all([step.call(far), pass()]);
  });
  await Promise.all([near.connect(), pass()]);
  await Promise.all([near.disconnect(4000), pass()]);
  expect(far.state).toBe('disconnected');
});

test('a connector that takes the port over is heard from its first frame', async () => {
  const { ports, near, far } = ends();
  const seen = record((await near.connect()).message$);
  await Promise.all([far.connect(), pass()]);
  await Promise.all([near.reconnect(), pass()]);
  await Promise.all([far.disposeAsync(), pass()]);
  await near.reconnect();
  await Promise.all([own(new MessagePortConnector(ports[1])).send('first'), pass()]);
  expect(seen.values).toEqual(['first']);
});

test('frames that were posted before the far end listened reach it once each, in order', async () => {
  const { ports, near, far } = ends();
  await unheard(ports[1], async () => {
    await Promise.all([near.connect(), near.send('1'), pass()]);
  });
  void near.send('2');
  const seen = record(far.message$);
  await pass();
  await Promise.all([near.send('3'), pass()]);
  expect(seen.values).toEqual(['1', '2', '3']);
});

test.each(['reconnect', 'disconnect', 'reset'] as const)(
  'a %s() from before the far end listened is no loss to it',
  async (how) => {
    const { near, far } = ends();
    await Promise.all([near.connect(), near.send('x')]);
    await near[how]();
    await Promise.all([near.connect(), near.send('y'), pass(100)]);
    const [seen, states] = [record(far.message$), record(far.state$)];
    await pass(100);
    expect([seen.values, seen.error, far.state]).toEqual([['x', 'y'], undefined, 'connected']);
    // It is a new socket all the same, so that no login carries over.
    expect(states.values).toContain('disconnected');
  },
);

test('a connector that takes the port over does not get the first frames again', async () => {
  const { ports, near, far } = ends({}, 5);
  await Promise.all([near.connect(), near.send('job'), pass(10)]);
  const first = record(far.message$);
  await pass();
  await far.disposeAsync();
  const next = own(new MessagePortConnector(ports[1]));
  const second = record(next.message$);
  await pass(20);
  expect([first.values, second.values]).toEqual([['job'], []]);
  await Promise.all([near.disposeAsync(), next.disposeAsync(), pass(20)]);
});

test('first frames that were too many to send again are reported as lost', async () => {
  const { ports, near, far } = ends();
  await unheard(ports[1], async () => {
    await Promise.all([near.connect(), near.send('missed'), pass()]);
  });
  for (const frame of ['x'.repeat(2 ** 24), 'next']) void near.send(frame);
  const [seen, errors] = [record(far.message$), record(far.error$)];
  await pass();
  expect([seen.values, errors.values]).toMatchObject([['next'], [{ code: 'BUFFER_FULL' }]]);
});

test('a far end that does not count is judged by its clock', async () => {
  const { ports, near } = ends();
  await near.connect();
  const close = (at: number) => ports[0].arrive({ rxSocket: 'close', code: 4000, reason: '', final: false, at });
  close(Date.now() - 1);
  expect(near.state).toBe('connected');
  close(Date.now());
  expect(near.state).toBe('disconnected');
});

test("a quiet far end's answers to the heartbeat keep the link up", async () => {
  const { near, far } = ends({ heartbeatIntervalMs: 10, heartbeatTimeoutMs: 10 });
  await Promise.all([near.connect(), far.connect(), pass(1000)]);
  expect(near.state).toBe('connected');
});
