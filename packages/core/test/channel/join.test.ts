import { createChannel, type JoinContext, type JoinOptions, multiplex } from 'rx-socket-connector';
import { retry } from 'rxjs';
import { pass } from '../../../../test/support/fakeTime.js';
import { withMocks } from '../../../../test/support/pair.js';
import { failureOf, range, record, track } from '../../../../test/support/waiting.js';

const { scripted } = withMocks();

type Step = JoinContext<unknown, any> & {
  name: unknown;
  key: unknown;
  done(): Promise<void>;
  fail(error: unknown): Promise<void>;
};

/** Topics whose joins and leaves the test finishes by hand. */
async function byHand(options: Partial<JoinOptions<unknown, any, any>> = {}, overConnection = false) {
  const { mock, receive, takeSent } = scripted({ reconnectAfterMs: () => 100 });
  const [joins, leaves]: Step[][] = [[], []];
  const note = (steps: Step[]) => (name: unknown, context: any) =>
    new Promise((resolve, reject) =>
      steps.push({ ...context, name, done: () => (resolve(0), pass()), fail: (error) => (reject(error), pass()) }),
    );
  const connection = await mock.connect();
  const topic = multiplex<unknown, any, any>(overConnection ? connection : mock, {
    key: (message) => message.to,
    end: (message) => message.end,
    join: note(joins),
    leave: note(leaves),
    ...options,
  });
  const push = (to: unknown, ...ns: unknown[]) => ns.forEach((n) => receive({ to, n }));
  const watch = (name: unknown) => {
    const seen = record(topic(name));
    return Object.assign(seen, { ns: () => seen.values.map(({ n }) => n) });
  };
  const drop = () => (mock.simulateConnectionFailure(), pass(100));
  const close = () => void (record(mock.message$), mock.disconnect());
  return { mock, connection, receive, takeSent, joins, leaves, topic, push, watch, drop, close };
}

test('a topic joins once for all its subscribers, and is routed by the key that the server chose', async () => {
  const { joins, leaves, topic, push, watch } = await byHand();
  const [first, second] = [watch('a'), watch('a')];
  const joined = topic.joined('a');
  push('7', 1);
  push('a', 'not its own');
  joins[0].listen(7);
  push(7, 2);
  joins[0].emit({ n: 'snapshot' });
  await joins[0].done();
  push(7, 3);
  expect([first.ns(), second.ns()]).toEqual(Array(2).fill(['snapshot', 1, 2, 3]));
  expect([joins.length, await joined, await topic.joined('a')]).toEqual([1, 7, 7]);
  first.stop();
  expect(leaves).toEqual([]);
  second.stop();
  expect(leaves).toMatchObject([{ name: 'a', key: 7 }]);
  await leaves[0].done();
});

test('by default it is routed by itself, and misses nothing that came since its join began', async () => {
  const { joins, push, watch } = await byHand({ leave: undefined });
  const slow = watch('slow');
  push(1, 'before its join');
  const [number, text] = [watch(1), watch('1')];
  push('1', 1);
  push('slow', 2);
  await joins[1].done();
  await joins[0].done();
  expect([number.ns(), text.ns(), slow.ns(), joins.length]).toEqual([[1], [1], [2], 2]);
  expect(joins[0].id).not.toBe(joins[1].id);
});

test("a server's key may be another topic's name, or another topic's key", async () => {
  const { joins, push, watch } = await byHand({ leave: undefined });
  const seen = [1, 2, 3].map(watch);
  push(2, 'x');
  push(1, 'y');
  [2, 1, 2].forEach((key, n) => joins[n].listen(key));
  for (const join of joins) {
    await join.done();
    push(2, 'z');
  }
  expect(seen.map(({ ns }) => ns().join(''))).toEqual(['xzzz', 'y', 'xzzz']);
});

test('a message that arrives while held ones are being delivered follows them', async () => {
  const { joins, push, topic, watch } = await byHand({ leave: undefined });
  const echoing = topic('a').subscribe(({ n }) => n === 1 && push('a', 3));
  const seen = watch('a');
  push('a', 1, 2);
  await joins[0].done();
  echoing.unsubscribe();
  expect(seen.ns()).toEqual([1, 2, 3]);
});

test('arrays and objects are shared by identity, and their join must call listen', async () => {
  const { joins, watch } = await byHand({ leave: undefined });
  const filter = ['logs'];
  const seen = [filter, filter, ['logs']].map(watch);
  joins[0].listen('k');
  expect(() => joins[1].listen(undefined as any)).toThrow("listen's key must be");
  for (const join of joins) await join.done();
  expect(seen.map(({ error }) => error?.message)).toEqual([
    undefined,
    undefined,
    expect.stringContaining('must call listen'),
  ]);
});

test('leaving before the acknowledgement waits for it, and a rejoin waits for the leave', async () => {
  const { mock, connection, joins, leaves, push, watch } = await byHand();
  connection.dispose();
  watch('a').stop();
  expect([leaves.length, mock.activeVirtualConnections]).toEqual([0, 1]);
  const again = watch('a');
  await joins[0].done();
  push('a', 'of the old subscription');
  expect([joins.length, leaves.length]).toEqual([1, 1]);
  await leaves[0].fail(new Error('ignored'));
  await joins[1].done();
  again.stop();
  await leaves[1].done();
  expect([again.values, again.error, mock.activeVirtualConnections]).toEqual([[], undefined, 0]);
});

test('a join that throws errors its topic alone, and is left only if it had listened', async () => {
  const { joins, leaves, topic, watch } = await byHand();
  const seen = ['a', 'b', 'c'].map(watch);
  const joined = failureOf(topic.joined('a'));
  joins[1].listen('k');
  for (const n of [0, 1]) await joins[n].fail(n);
  expect([seen.map(({ error }) => error), await joined]).toEqual([[0, 1, undefined], 0]);
  expect(leaves).toMatchObject([{ name: 'b', key: 'k' }]);
  await Promise.all([leaves[0].done(), joins[2].fail(2)]);
});

test('a join that throws at once can be retried', async () => {
  let tries = 0;
  const { topic } = await byHand({ join: () => JSON.parse(++tries < 3 ? '{' : '1'), leave: undefined });
  const seen = record(topic('a').pipe(retry()));
  await pass();
  expect([tries, seen.error, await topic.joined('a')]).toEqual([3, undefined, 'a']);
});

test('after a drop the old join is aborted and has no effect, nothing is left, and it joins again from its last value', async () => {
  const { joins, leaves, topic, push, watch, drop, takeSent, close } = await byHand();
  const seen = watch('a');
  await joins[0].done();
  push('a', 1);
  await drop();
  const joined = track(topic.joined('a'));
  push('a', 'held, and lost with its socket');
  await drop();
  const [first, second, third] = joins;
  second.emit({ n: 'stale' });
  second.listen('stale');
  expect(await failureOf(second.send('stale'))).toMatchObject({ code: 'CONNECTION_LOST' });
  await second.fail(second.signal.reason);
  expect(joined.state).toBe('pending');
  await third.send('fresh');
  await third.done();
  push('a', 2);
  expect(joins.map(({ signal, last }) => [signal.aborted, last?.n])).toEqual([
    [true, undefined],
    [true, 1],
    [false, 1],
  ]);
  expect([seen.ns(), seen.error, joined.value, leaves, takeSent()]).toEqual([[1, 2], undefined, 'a', [], ['fresh']]);
  expect(first.signal.reason.code).toBe('CONNECTION_LOST');
  close();
});

test('a join that throws between the end of its socket and the news of it joins again', async () => {
  const { mock, topic } = await byHand({
    join: () => (++tries === 1 ? (mock.simulateConnectionFailure(), Promise.reject(new Error('gone'))) : undefined),
    leave: undefined,
  });
  let tries = 0;
  const seen = record(topic('a'));
  await pass(100);
  expect([tries, seen.error]).toEqual([2, undefined]);
});

test('reset() forgets the last value, and what was held', async () => {
  const { mock, joins, push, topic, watch } = await byHand({ leave: undefined });
  const seen = watch('a');
  const loggingOut = topic('a').subscribe(() => void mock.reset());
  push('a', 1, 2);
  await joins[0].done();
  loggingOut.unsubscribe();
  await mock.reconnect();
  await joins[1].done();
  expect([seen.ns(), joins[1].last]).toEqual([[1], undefined]);
});

test('end completes or errors a topic, also during its join, and there is no leave', async () => {
  const { joins, leaves, receive, push, topic, watch } = await byHand();
  const seen = ['a', 'b', 'c'].map(watch);
  const joined = failureOf(topic.joined('c'));
  for (const n of [0, 1]) await joins[n].done();
  push('c', 1);
  for (const message of [
    { to: 'a', end: true },
    { to: 'b', end: 'kicked' },
    { to: 'c', end: true },
  ])
    receive(message);
  push('c', 2);
  await joins[2].done();
  expect(seen.map(({ ns, completed }) => [ns(), completed])).toEqual([
    [[], true],
    [[], false],
    [[1], true],
  ]);
  expect([seen[1].error, await joined]).toMatchObject([{ name: 'ReplyError', data: 'kicked' }, { code: 'DISPOSED' }]);
  expect(leaves).toEqual([]);
});

test('end and joined work without join too, and an end that throws fails and unsubscribes its topic', async () => {
  const { mock, receive, takeSent } = scripted();
  const topic = multiplex<unknown, any>(mock, {
    key: (m) => m.to,
    unsubscribe: (key) => [key],
    end: (m) => m.state.ended,
  });
  const seen = ['a', 'b'].map((key) => record(topic(key)));
  expect(await topic.joined('a')).toBe('a');
  receive({ to: 'a', state: { ended: true } });
  receive({ to: 'b' });
  expect([seen[0].completed, seen[1].error.name, takeSent()]).toEqual([true, 'TypeError', [['b']]]);
});

test('joined rejects for a topic with no subscriber, and when the last one leaves', async () => {
  const { joins, topic, watch } = await byHand({ leave: undefined });
  expect((await failureOf(topic.joined('a'))).message).toMatch('no subscriber');
  const seen = watch('a');
  const joined = failureOf(topic.joined('a'));
  seen.stop();
  expect((await joined).code).toBe('DISPOSED');
  await joins[0].done();
});

test('a join or leave that hangs is given up after timeoutMs, and can do no more', async () => {
  const { joins, leaves, watch, takeSent } = await byHand();
  const seen = watch('a');
  joins[0].listen('a');
  await pass(59_999);
  expect(seen.error).toBeUndefined();
  await pass(1);
  expect([seen.error, joins[0].signal.reason]).toMatchObject(Array(2).fill({ code: 'TIMEOUT' }));
  const again = watch('a');
  await failureOf(joins[0].send('late'));
  await joins[0].done();
  expect([joins.length, leaves[0].signal.aborted, takeSent()]).toEqual([1, false, []]);
  await pass(60_000);
  expect([joins.length, leaves.length, leaves[0].signal.aborted, again.error]).toEqual([2, 1, true, undefined]);
  await joins[1].fail('done');
});

test.each([
  ['65,536 messages', range(65_537)],
  ['64 MiB', Array(5).fill('x'.repeat(2 ** 24))],
])('past %s during joins, just the topics that may have missed one fail', async (_title, flood) => {
  const { joins, leaves, push, watch, close } = await byHand();
  const seen = ['flooded', 'named late', 'calm'].map(watch);
  for (const n of flood) push('flooded', n);
  push('calm', 1);
  joins[1].listen('k');
  for (const join of joins) await join.done();
  expect(seen.map(({ error, ns }) => error?.code ?? ns())).toEqual(['BUFFER_FULL', 'BUFFER_FULL', [1]]);
  expect(leaves.map(({ key }) => key)).toEqual(['flooded', 'k']);
  close();
});

test('stray messages do not pile up while joins keep overlapping', async () => {
  const { joins, push, watch } = await byHand({ leave: undefined });
  const seen = range(2).map(watch);
  for (const n of range(4)) {
    for (const stray of range(20_000)) push('stray', stray);
    joins[n].listen(`k${n}`);
    await joins[n].done();
    if (n < 2) seen.push(watch(n + 2));
  }
  expect(seen.map(({ error }) => error)).toEqual(Array(4).fill(undefined));
});

test('disposing a connection leaves its topics on the socket that lives on', async () => {
  const { mock, connection, joins, watch, takeSent } = await byHand({ leave: (name, { send }) => send([name]) }, true);
  await mock.connect();
  const seen = ['joined', 'joining'].map(watch);
  await joins[0].done();
  joins[1].listen('joining');
  connection.dispose();
  await joins[1].fail(new Error('its request was disposed too'));
  expect([seen.map(({ completed }) => completed), takeSent()]).toEqual([
    [true, true],
    [['joined'], ['joining']],
  ]);
});

test('both kinds of option together, or a wrong one, is a TypeError that names it', () => {
  const { mock } = scripted();
  const make = (options: object) => () => multiplex(mock, { key: String, join: String, ...options });
  for (const name of ['subscribe', 'unsubscribe'])
    expect(make({ [name]: String })).toThrow('left out when join is given');
  for (const name of ['join', 'leave', 'end', 'timeoutMs']) expect(make({ [name]: 'x' })).toThrow(`${name} must be`);
  expect(make({ join: undefined, leave: String, subscribe: String })).toThrow(TypeError);
});

test("a topic whose key a leaving one still had joins again, and gets none of that one's messages", async () => {
  const { joins, leaves, push, watch, receive, close } = await byHand();
  const old = watch('a');
  joins[0].listen(1);
  await joins[0].done();
  old.stop();
  const [next, other] = [watch('b'), watch('c')];
  push(1, 'of a');
  receive({ to: 1, end: true });
  await leaves[0].done();
  joins[2].listen(2);
  await joins[2].done();
  joins[1].listen(1);
  await joins[1].done();
  expect(leaves.map(({ name, key }) => [name, key])).toEqual([
    ['a', 1],
    ['b', 1],
  ]);

  await leaves[1].done();
  push(1, 'of b');
  joins[3].listen(1);
  await joins[3].done();
  expect([joins.map(({ name }) => name), next.ns(), next.completed, other.error]).toEqual([
    ['a', 'b', 'c', 'b'],
    ['of b'],
    false,
    undefined,
  ]);
  close();
});

test.each([
  ['throws', (join: Step) => join.fail(new Error('no acknowledgement'))],
  ['hangs', () => pass(60_000)],
])("a join that %s after the server's end gives the server's reason, and does not leave", async (_how, finish) => {
  const { joins, leaves, push, watch, receive } = await byHand();
  const seen = watch('a');
  joins[0].listen('a');
  push('a', 1);
  receive({ to: 'a', end: 'forbidden' });
  await finish(joins[0]);
  expect([seen.ns(), seen.error.data, leaves]).toEqual([[1], 'forbidden', []]);
});

test('disposing a connection aborts a join that is under way', async () => {
  const { joins, leaves, watch, connection } = await byHand({}, true);
  const seen = watch('a');
  expect(() => joins[0].listen(NaN)).toThrow('must be a string or a number');
  connection.dispose();
  expect([seen.completed, joins[0].signal.reason.code, leaves]).toEqual([true, 'DISPOSED', []]);
});

test('with batches, each item of an array is a message that passes the schema or is skipped', async () => {
  const { mock, receive } = scripted();
  const channel = createChannel(mock, { batches: true, schema: (value): value is number => typeof value === 'number' });
  const [seen, errors] = [record(channel.message$), record(channel.error$)];
  const [whole, split] = [{}, { batches: true }].map((options) => record(createChannel(mock, options).message$));
  await pass();
  for (const value of [[1, 'x', [2], 3], [], 4]) receive(value);
  expect([seen.values, errors.values.length, whole.values.length, split.values.length]).toEqual([[1, 3, 4], 2, 3, 5]);
  expect(() => createChannel(mock, { batches: 1 as any })).toThrow('batches must be');
});
