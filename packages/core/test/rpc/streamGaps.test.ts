import { createChannel, withCursor } from 'rx-socket-connector';
import { createMockPair } from 'rx-socket-connector/mock';
import { from, Subject } from 'rxjs';
import { pass } from '../../../../test/support/fakeTime.js';
import { createPeer, withMocks } from '../../../../test/support/pair.js';
import { record, track } from '../../../../test/support/waiting.js';

const { own, scripted } = withMocks();
const jsonrpc = '2.0';

function decode(frame: any) {
  if (frame.includes('unreadable')) throw new Error('Unknown type');
  return JSON.parse(frame);
}

describe.each([
  ['a codec', { codec: { encode: JSON.stringify, decode } }],
  ['an async codec', { codec: { encode: JSON.stringify, decode: async (frame: any) => decode(frame) } }],
  ['a schema', { schema: (value: unknown): value is unknown => !JSON.stringify(value).includes('unreadable') }],
])('when a frame fails %s at the reader', (_name, options) => {
  function connect() {
    const { client, accepted$ } = createMockPair({ reconnectAfterMs: () => 100 });
    const live = new Subject<string>();
    const ends: any[] = [];
    accepted$.subscribe((end) => {
      const server = createPeer<any, any>(own(end));
      server.performStream('list', (items: any) => from(items.map((item: any, at: number) => withCursor(at, item))));
      server.performStream('live', () => live);
      server.perform('echo', (params) => params);
      ends.push(end);
    });
    const peer = createPeer<any, any>(createChannel(own(client), options));
    return { peer, live, ends, errors: record(peer.error$) };
  }

  describe.each([false, true])('a stream with resume: %p', (resume) => {
    test.each([
      ['first', ['unreadable', 'b'], []],
      ['middle', ['a', 'unreadable', 'c'], ['a']],
      ['last', ['a', 'unreadable'], ['a']],
    ])('fails if the frame was its %s item, and gives nothing after the gap', async (_which, items, delivered) => {
      const stream = record(connect().peer.stream('list', items, { resume }));
      await pass(1000);
      expect(stream).toMatchObject({ values: delivered, completed: false, error: { code: 'DECODE_FAILED' } });
    });
  });

  test('a stream is not failed by other traffic', async () => {
    const { peer, live, ends } = connect();
    const stream = record(peer.stream('live'));
    await pass();
    live.next('a');
    await ends[0].send('"unreadable"');
    live.next('b');
    live.complete();
    await pass();
    expect(stream).toMatchObject({ values: ['a', 'b'], completed: true });
  });

  test('a resumed stream numbers its items afresh on each socket', async () => {
    const { peer, live, ends } = connect();
    const stream = record(peer.stream('live', [], { resume: true }));
    for (const item of ['a', 'b']) {
      await pass(100);
      live.next(item);
      await pass();
      await ends.at(-1).disconnect(1012);
    }
    await pass(100);
    live.complete();
    await pass();
    expect(stream).toMatchObject({ values: ['a', 'b'], completed: true });
  });

  test('it is reported on error$ while a request is waiting, and not otherwise', async () => {
    const { peer, ends, errors } = connect();
    record(peer.observe());
    await pass();
    await ends[0].send('"unreadable"');
    await pass();
    expect(errors.values).toEqual([]);
    track(peer.enqueue('echo', ['unreadable']));
    await pass();
    expect(errors.values).toMatchObject([{ code: 'DECODE_FAILED' }]);
  });
});

test('items are numbered only for a reader that asks', async () => {
  const { mock, ask } = scripted();
  createPeer<any, any>(mock).performStream('a', () => from(['x']));
  const request = (extra: object) => ({
    jsonrpc,
    id: 1,
    method: 'rpc.stream',
    params: { method: 'a', credit: 9, ...extra },
  });
  const outline = (sent: any[]) => sent.map((message) => message.params ?? message.result);
  expect(outline(await ask(request({})))).toEqual([{ id: 1, value: 'x' }, null]);
  expect(outline(await ask(request({ numbered: true })))).toEqual([{ id: 1, value: 'x', index: 0 }, 1]);
});
