import { createPeer, RpcError, stagedLogin, withCursor } from 'rx-socket-connector';
import { MockWebSocketConnector, type MockWebSocketOptions } from 'rx-socket-connector/mock';
import { pass, underFakeTime } from '../../../test/support/fakeTime.js';
import { failureOf, range, record, track } from '../../../test/support/waiting.js';

const own = underFakeTime();

function setUp(options: MockWebSocketOptions = {}) {
  const mock = own(new MockWebSocketConnector(undefined, options));
  return { mock, peer: createPeer(mock) };
}

test('it gives a call that was made before, or is made after, and the default echo does not answer it', async () => {
  const { mock, peer } = setUp();
  const sum = peer.call('add', [1, 2]);
  const first = await mock.expectCall('add');
  expect(first.params).toEqual([1, 2]);
  first.respond(3);
  expect(await sum).toBe(3);

  const expecting = mock.expectCall('add');
  const nothing = peer.call('add');
  (await expecting).respond();
  expect(await nothing).toBeNull();
});

test('it gives each call once, oldest first, and passes over other methods and notifications', async () => {
  const { mock, peer } = setUp();
  void peer.notify('add', [0]);
  const answers = [peer.call('other', [9]), peer.call('add', [1]), peer.enqueue('add', [2])];
  const calls = await Promise.all(['add', 'add', 'other'].map((method) => mock.expectCall(method)));
  for (const call of calls) call.respond(call.params);
  expect(calls.map(({ params }) => params)).toEqual([[1], [2], [9]]);
  expect(await Promise.all(answers)).toEqual([[9], [1], [2]]);
});

test('it passes over a call that was answered by hand, cancelled, or made on an earlier socket', async () => {
  const { mock, peer } = setUp({ echo: false, reconnectAfterMs: () => 10 });
  await mock.connect();
  track(peer.call('add', ['dropped']));
  mock.simulateConnectionFailure();
  await pass(10);
  peer.call$('add', ['cancelled']).subscribe().unsubscribe();
  track(peer.call('add', ['answered']));
  mock.simulateMessage(JSON.stringify({ jsonrpc: '2.0', id: JSON.parse(mock.sent.at(-1) as string).id, result: 1 }));
  track(peer.call('add', ['open']));
  expect((await mock.expectCall('add')).params).toEqual(['open']);
});

test('an answer never reaches a later socket', async () => {
  const logger = jest.fn();
  const { mock, peer } = setUp({ reconnectAfterMs: () => 10, logger });
  const order = track(peer.enqueue('order'));
  const early = await mock.expectCall('order');
  mock.simulateConnectionFailure();
  await pass(10);
  early.respond('stale');
  expect(logger).toHaveBeenLastCalledWith('error', expect.stringContaining('dropped, because the socket is closed'));
  (await mock.expectCall('order')).respond('fresh');
  await pass();
  expect(order.value).toBe('fresh');
});

test.each([
  [
    new RpcError(1, 'no', { why: 2 }, { retryAfterMs: 5 }),
    { code: 1, message: 'no', data: { why: 2 }, retryAfterMs: 5 },
  ],
  [Object.assign(new Error('broke'), { code: 'ENOENT' }), { code: -32000, message: 'broke' }],
])('fail(%s) arrives as a server would send it', async (error, expected) => {
  const { mock, peer } = setUp();
  const failure = failureOf(peer.call('add'));
  (await mock.expectCall('add')).fail(error);
  expect(await failure).toMatchObject({ name: 'RpcError', ...expected });
});

test('it answers a login step', async () => {
  const { mock } = setUp({ handshake: stagedLogin((auth) => auth('token', 'secret')) });
  const connecting = mock.connect();
  const step = await mock.expectCall('rpc.auth');
  expect(step.params).toEqual({ stage: 'token', payload: 'secret' });
  step.respond();
  await connecting;
  expect(mock.state).toBe('connected');
});

test('a stream gets its items at once, and resumes from their cursor', async () => {
  const { mock, peer } = setUp({ reconnectAfterMs: () => 0 });
  const seen = record(peer.stream('ticks', ['BTC'], { resume: true }));
  const stream = await mock.expectCall('ticks');
  expect(stream.params).toEqual(['BTC']);
  for (const item of [1, undefined, withCursor(7, 'a'), withCursor(8)]) stream.next(item);
  expect(seen.values).toEqual([1, null, 'a']);

  mock.simulateConnectionFailure();
  await pass(1);
  (await mock.expectCall('ticks')).complete();
  expect(JSON.parse(mock.sent.at(-1) as string).params.after).toBe(8);
  expect(seen.completed).toBe(true);
});

test("a stream's items wait for a slow reader's credit, and its end waits for them", async () => {
  const mock = own(new MockWebSocketConnector());
  const reader = createPeer(mock, { streamWindow: 2 }).stream('ticks')[Symbol.asyncIterator]();
  const first = reader.next();
  const stream = await mock.expectCall('ticks');
  for (const item of range(10)) stream.next(item);
  stream.complete();
  const items = [(await first).value];
  for await (const item of { [Symbol.asyncIterator]: () => reader }) items.push(item);
  expect(items).toEqual(range(10));
});

test('the wrong kind of answer, or a second one, throws and says what to do', async () => {
  const { mock, peer } = setUp();
  track(peer.call('add'));
  record(peer.stream('ticks'));
  const [call, stream] = [await mock.expectCall('add'), await mock.expectCall('ticks')];
  expect(() => call.next(1)).toThrow('answer it with respond()');
  expect(() => call.complete()).toThrow('answer it with respond()');
  expect(() => call.fail('no' as any)).toThrow('takes an error');
  expect(() => stream.respond(1)).toThrow('next() and complete()');
  call.respond(1);
  stream.complete();
  expect(() => call.respond(2)).toThrow('"add" has already been answered');
  expect(() => stream.next(2)).toThrow('"ticks" has already been answered');
});

test('it rejects after a second, lists what was sent instead, and takes no later call', async () => {
  const { mock, peer } = setUp();
  const expecting = track(mock.expectCall('add'));
  void peer.notify('ad', [1]);
  void mock.send(new Uint8Array(3));
  await pass(999);
  expect(expecting.state).toBe('pending');
  await pass(1);
  expect(expecting.error.message).toBe(
    'No call of "add" came within 1000 ms. Sent instead:\n  {"jsonrpc":"2.0","method":"ad","params":[1]}\n  3 bytes',
  );
  track(peer.call('add', [2]));
  expect((await mock.expectCall('add')).params).toEqual([2]);
});

test('it rejects on disposal, and on bad arguments', async () => {
  const { mock } = setUp();
  await expect(mock.expectCall(1 as any)).rejects.toThrow('must be a string');
  await expect(mock.expectCall('add', { timeoutMs: NaN })).rejects.toThrow('timeoutMs');
  const failure = failureOf(mock.expectCall('add'));
  await mock.disposeAsync();
  expect((await failure).message).toMatch(/before the mock was disposed. Nothing was sent/);
});

test('simulateNotification reaches an observer', async () => {
  const { mock, peer } = setUp();
  const seen = record(peer.observe('joined'));
  mock.simulateOpen();
  mock.simulateNotification('joined', { user: 'ann' });
  expect(seen.values).toEqual([{ user: 'ann' }]);
});
