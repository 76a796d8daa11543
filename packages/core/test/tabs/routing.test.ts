import { createChannel, jsonCodec } from 'rx-socket-connector';
import { NEVER, range as range$, retry } from 'rxjs';
import { after, pass } from '../../../../test/support/fakeTime.js';
import { untilAborted } from '../../../../test/support/pair.js';
import { range, record, track } from '../../../../test/support/waiting.js';
import { topicsOn, withStage } from './fixture.js';

const stage = withStage();
const rpc = (members: object) => ({ jsonrpc: '2.0', ...members });

describe('JSON-RPC', () => {
  test('ids that are equal in two tabs differ on the wire, stay integers, and come back to their askers alone', async () => {
    const tabs = await stage().connected(3);
    const seen = tabs.map(({ connector }) => record(createChannel(connector).message$));
    void createChannel(tabs[0].connector).send(rpc({ id: 1, method: 'echo', params: ['a'] }));
    void createChannel(tabs[1].connector).send([rpc({ id: 1, method: 'echo', params: ['b'] })]);
    await pass(20);
    const ids = stage()
      .server.got.flat()
      .map(({ id }) => id);
    expect([new Set(ids).size, ids.every(Number.isInteger)]).toEqual([2, true]);
    expect(seen.map(({ values }) => values)).toEqual([
      [rpc({ id: 1, result: ['a'] })],
      [[rpc({ id: 1, result: ['b'] })]],
      [],
    ]);
  });

  test('an answer to nothing reaches no tab, and a notification reaches all, byte for byte', async () => {
    const [leader, follower] = await stage().connected(2);
    const seen = record(follower.connector.message$);
    const notification = '{ "jsonrpc": "2.0", "method": "n", "params": [12345678901234567890] }';
    leader.mock.simulateMessage(JSON.stringify(rpc({ id: 1, result: 1 })));
    leader.mock.simulateMessage(notification);
    await pass(10);
    expect(seen.values).toEqual([notification]);
  });

  test('an answer in a binary frame finds its asker', async () => {
    stage().serve = ({ peer }) => void peer.perform('hang', () => new Promise(() => undefined));
    const [leader, follower] = await stage().connected(2);
    const call = track(follower.peer.call('hang'));
    await pass(10);
    leader.mock.simulateMessage(Buffer.from(JSON.stringify(rpc({ id: stage().server.got[0].id, result: 7 }))));
    await pass(10);
    expect(call.value).toBe(7);
  });

  test("one pack's items go to the tabs whose streams they are, and credit comes back", async () => {
    stage().serve = ({ peer }) => void peer.performStream('count', ([from]: any) => range$(from, 6000));
    const tabs = await stage().connected(3);
    const seen = tabs.map(({ peer }, index) => record(peer.stream('count', [index * 10_000])));
    await pass(200);
    expect(seen.map(({ values }) => values)).toEqual(
      range(3).map((index) => range(6000).map((n) => index * 10_000 + n)),
    );
  });

  test("a dead tab's calls and streams are cancelled, and its enqueued calls are not", async () => {
    const aborted: string[] = [];
    stage().serve = ({ peer }) => {
      peer.perform('hang', ([name]: any, { signal }) => untilAborted(signal).catch(() => aborted.push(name)));
      peer.performStream(
        'never',
        (_params, { signal }) => (untilAborted(signal).catch(() => aborted.push('stream')), NEVER),
      );
    };
    const [leader, follower] = await stage().connected(2);
    for (const work of [
      leader.peer.call('hang', ['other']),
      follower.peer.call('hang', ['call']),
      follower.peer.enqueue('hang', ['enqueued'], { id: 'k' }),
    ])
      track(work);
    record(follower.peer.stream('never'));
    await pass(20);
    follower.crash();
    await pass(20);
    expect(aborted.sort()).toEqual(['call', 'stream']);
    expect(stage().server.got.map(({ id }) => id)).toContainEqual(expect.stringMatching(/^rpc\.enqueue:\d+:k$/));
  });

  test("a 1009 is blamed on the largest message's tab alone", async () => {
    stage().serve = ({ peer }) => void peer.perform('slow', () => after(500, 'done'));
    const [leader, follower] = await stage().connected(2);
    const [small, big] = [track(leader.peer.enqueue('slow')), track(follower.peer.enqueue('slow', ['x'.repeat(1000)]))];
    await pass(20);
    leader.mock.simulateDisconnection(1009);
    await pass(1000);
    expect([small.value, big.error.code]).toEqual(['done', 'MESSAGE_TOO_BIG']);
  });

  test("a server's request is answered once, by a tab that serves it, or else with -32601", async () => {
    const tabs = await stage().connected(4);
    const served: number[] = [];
    tabs[1].peer.perform('other', () => 0);
    for (const index of [2, 3]) tabs[index].peer.perform('confirm', () => served.push(index));
    const calls = ['confirm', 'unknown'].map((method) => track(stage().server.peer.call(method)));
    await pass(50);
    expect([served, calls[0].value, calls[1].error.code, stage().server.got.length]).toEqual([[2], 1, -32601, 2]);
  });

  test('a request whose tab dies is answered with an error, and is not run again', async () => {
    const [, first, second] = await stage().connected(3);
    let runs = 0;
    for (const { peer } of [first, second]) peer.perform('slow', () => after(500, runs++));
    const call = track(stage().server.peer.call('slow'));
    await pass(50);
    first.crash();
    await pass(50);
    expect([runs, call.error.code]).toEqual([1, -32000]);
  });

  test("a tab that hangs does not hold up the server's request", async () => {
    const [, hung, serving] = await stage().connected(3);
    serving.peer.perform('confirm', () => true);
    hung.page.hang();
    const call = track(stage().server.peer.call('confirm'));
    await pass(50);
    expect(call.value).toBe(true);
  });

  test("a call that is aborted while it waits for the leader's socket is never sent", async () => {
    const [, { peer }] = await stage().connected(2, { sendRate: { messages: 1, perMs: 500 } });
    const controller = new AbortController();
    for (const item of ['first', 'aborted']) track(peer.call('echo', [item], item === 'aborted' ? controller : {}));
    await pass(50);
    controller.abort();
    await pass(2000);
    expect(stage().server.got).toMatchObject([{ params: ['first'] }]);
  });

  test('a follower can serve a stream', async () => {
    const [, follower] = await stage().connected(2);
    follower.peer.performStream('count', () => range$(0, 5000));
    const seen = record(stage().server.peer.stream('count'));
    await pass(500);
    expect(seen).toMatchObject({ values: range(5000), completed: true });
  });
});

describe('a topic', () => {
  const publish = (n: unknown, topic = 'a') => void stage().server.link.send(JSON.stringify({ topic, n }));
  const numbers = ({ values }: { values: any[] }) => values.map(({ n }) => n);

  test.each(['leaves', 'crashes'])(
    'is subscribed for its first tab, and unsubscribed when the last %s',
    async (how) => {
      const [, first, last] = await stage().connected(3);
      const seen = [first, last].map(({ connector }) => record(topicsOn(connector)('a')));
      await pass(20);
      seen[0].stop();
      await pass(20);
      publish(1);
      await pass(20);
      expect([stage().server.got, seen.map(numbers)]).toEqual([[{ sub: 'a' }], [[], [1]]]);
      if (how === 'leaves') seen[1].stop();
      else last.crash();
      await pass(20);
      expect(stage().server.got).toEqual([{ sub: 'a' }, { unsub: 'a' }]);
    },
  );

  test('with no unsubscribe message is subscribed again after its last tab', async () => {
    const [, { connector }] = await stage().connected(2);
    const topics = topicsOn(connector, { unsubscribe: undefined });
    record(topics('a')).stop();
    record(topics('a'));
    await pass(20);
    expect(stage().server.got).toEqual([{ sub: 'a' }, { sub: 'a' }]);
  });

  const slowCodec = {
    encode: (value: unknown) => after(3, JSON.stringify(value)),
    decode: async (frame: any) => after(7, jsonCodec.decode(frame)),
  };
  test.each([
    ['JSON', jsonCodec],
    ['an async codec', slowCodec],
  ])('gives a late tab its replay with no gap or repeat, over %s', async (_name, codec) => {
    const [, early, late] = await stage().connected(3);
    const read = ({ connector }: typeof early) =>
      record(topicsOn(createChannel(connector, { codec }), { replay: 3 })('a'));
    read(early);
    await pass(20);
    let seen;
    for (const n of range(60)) {
      if (n === 30) seen = read(late);
      publish(n);
      await pass(1);
    }
    await pass(50);
    const [from] = numbers(seen!);
    expect(numbers(seen!)).toEqual(range(60).slice(from));
    expect(stage().server.got).toEqual([{ sub: 'a' }]);
    const quiet = read(stage().tab());
    await pass(100);
    expect(numbers(quiet)).toEqual([57, 58, 59]);
  });

  test('asks the next tab for the replay if one hangs', async () => {
    const [, hung, keeper, late] = await stage().connected(4);
    for (const { connector } of [hung, keeper]) record(topicsOn(connector, { replay: 1 })('a'));
    await pass(20);
    publish(1);
    hung.page.hang();
    const seen = record(topicsOn(late.connector, { replay: 1 })('a'));
    await pass(1100);
    expect(numbers(seen)).toEqual([1]);
  });

  test('is subscribed afresh if the only tab with its values dies before it has passed them on', async () => {
    const [, keeper, late] = await stage().connected(3);
    record(topicsOn(keeper.connector, { replay: 1 })('a'));
    await pass(20);
    publish(1);
    keeper.page.hang();
    await pass(20);
    record(topicsOn(late.connector, { replay: 1 })('a'));
    await pass(20);
    keeper.crash();
    await pass(20);
    expect(stage().server.got).toEqual([{ sub: 'a' }, { unsub: 'a' }, { sub: 'a' }]);
  });

  test('replays to a tab that wakes only what it has not had', async () => {
    const tabs = await stage().connected(2);
    const seen = tabs.map(({ connector }) => record(topicsOn(connector, { replay: 5 })('a')));
    await pass(20);
    publish(1);
    await pass(20);
    tabs[1].page.fire('freeze');
    publish(2);
    await pass(20);
    tabs[1].page.fire('resume');
    await pass(50);
    expect(seen.map(numbers)).toEqual([
      [1, 2],
      [1, 2],
    ]);
  });

  test('replays nothing twice to a tab that wakes, if the codec was still decoding when later frames came', async () => {
    const [keeper, sleeper] = await stage().connected(2);
    record(topicsOn(createChannel(keeper.connector, { codec: slowCodec }), { replay: 5 })('a'));
    const seen = record(topicsOn(sleeper.connector, { replay: 5 })('a'));
    await pass(50);
    publish(1);
    await pass(3);
    sleeper.page.fire('freeze');
    publish(2);
    await pass(20);
    sleeper.page.fire('resume');
    await pass(50);
    expect(numbers(seen)).toEqual([1, 2]);
  });

  test('is subscribed once by a new leader, and every tab gets the snapshot once', async () => {
    stage().serve = ({ link }) => void link.message$.subscribe(() => publish(stage().ends.length));
    const [leader, ...rest] = await stage().connected(3);
    const seen = rest.map(({ connector }) => record(topicsOn(connector, { replay: 2 })('a')));
    await pass(20);
    leader.crash();
    await pass(100);
    expect([stage().server.got, seen.map(numbers)]).toEqual([
      [{ sub: 'a' }],
      [
        [1, 2],
        [1, 2],
      ],
    ]);
  });

  test('that the server ends is subscribed again for a tab that retries', async () => {
    const tabs = await stage().connected(2);
    const [again, once] = tabs.map(({ connector }) =>
      topicsOn(connector, { end: ({ n }: any) => n === 'end' && 'Ended' })('a'),
    );
    const seen = [record(again.pipe(retry(1))), record(once)];
    await pass(20);
    publish('end');
    await pass(20);
    publish(1);
    await pass(20);
    expect([stage().server.got, numbers(seen[0]), seen[1].error.message]).toEqual([
      [{ sub: 'a' }, { sub: 'a' }],
      [1],
      'Ended',
    ]);
  });
});
