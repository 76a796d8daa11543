import fc from 'fast-check';
import { config, of } from 'rxjs';
import { pass } from '../../../../test/support/fakeTime.js';
import { createPeer, withMocks } from '../../../../test/support/pair.js';
import { range } from '../../../../test/support/waiting.js';

const { scripted } = withMocks();
const jsonrpc = '2.0';
const call = (id: unknown, method: unknown, params?: unknown) => ({ jsonrpc, id, method, params });
const result = (id: unknown, result: unknown) => ({ jsonrpc, id, result });
const error = (id: unknown, code: number, message: unknown) => ({ jsonrpc, id, error: { code, message } });
const invalid = error(null, -32600, 'Invalid Request');
const unparsed = error(null, -32700, 'Parse error');

function serving(options = {}) {
  const far = scripted();
  const peer = createPeer<any, any>(far.mock, options);
  peer.perform('divide', (params: any) => (Array.isArray(params) ? params[0] / params[1] : params.top / params.bottom));
  peer.perform('later', async () => 'done');
  peer.perform('huge', () => 1n);
  return far;
}

describe('a strict peer answers each kind of example in section 7 of the JSON-RPC 2.0 specification', () => {
  test.each([
    ['positional parameters', call(1, 'divide', [12, 4]), [result(1, 3)]],
    ['named parameters', call('a', 'divide', { bottom: 4, top: 12 }), [result('a', 3)]],
    ['a notification', call(undefined, 'divide', [1, 2]), []],
    ['a notification of no method', call(undefined, 'nothing'), []],
    ['a method that does not exist', call('1', 'nothing'), [error('1', -32601, 'Method not found')]],
    ['invalid JSON', '{"jsonrpc": "2.0", "method": "divide, "params": [', [unparsed]],
    ['an invalid request', call(undefined, 1, 'text'), [invalid]],
    ['a batch of invalid JSON', '[{"jsonrpc": "2.0", "method": "divide", "id": 1}, {"jsonrpc"]', [unparsed]],
    ['an empty batch', [], [invalid]],
    ['an invalid batch of one', [1], [[invalid]]],
    ['an invalid batch', [1, 2, 3], [[invalid, invalid, invalid]]],
    [
      'a mixed batch',
      [
        call(1, 'later'),
        call(undefined, 'divide', [7, 1]),
        call(2, 'divide', [8, 2]),
        { odd: true },
        call(5, 'nothing'),
      ],
      [[result(2, 4), invalid, error(5, -32601, 'Method not found'), result(1, 'done')]],
    ],
    ['a batch of notifications', [call(undefined, 'later'), call(undefined, 'nothing')], []],
    ['an id of 0 or null', [call(0, 'later'), call(null, 'later')], [[result(0, 'done'), result(null, 'done')]]],
  ])('%s', async (_kind, sent, answers) => {
    expect(await serving({ strict: true }).ask(sent)).toEqual(answers);
  });
});

test('a stray response is never answered', async () => {
  const { ask } = serving({ strict: true });
  for (const stray of [result(9, 1), invalid, [invalid]]) expect(await ask(stray)).toEqual([]);
});

test('without strict, other traffic is left alone', async () => {
  const { ask } = serving();
  for (const other of ['{', 'null', '42', [], [1], { id: 1, method: 'divide' }, range(20_000)])
    expect(await ask(other)).toEqual([]);
  expect(await ask(call(1, 5))).toEqual([error(1, -32600, 'Invalid Request')]);
});

test('one result that cannot be encoded does not take its batch with it', async () => {
  expect(await serving().ask([call(1, 'huge'), call(2, 'later')])).toEqual([
    result(2, 'done'),
    error(1, -32603, expect.any(String)),
  ]);
});

test('a huge batch and deep nesting are refused, naming the limit', async () => {
  const { ask } = serving();
  expect(await ask(range(10_001).map((id) => call(id, 'later')))).toEqual([
    error(null, -32002, expect.stringContaining('maxInFlight is 10000')),
  ]);
  const nested = (levels: number) =>
    `{"jsonrpc":"2.0","id":1,"method":"later","params":${'['.repeat(levels)}${']'.repeat(levels)}}`;
  expect(await ask(nested(128))).toEqual([result(1, 'done')]);
  for (const levels of [129, 200_000])
    expect(await ask(nested(levels))).toEqual([error(1, -32600, expect.stringContaining('128 levels'))]);
});

test('arbitrary JSON and bytes never crash a peer or get past its login, and it still answers afterwards', async () => {
  const methods = fc.constantFrom(
    'work',
    'items',
    '__proto__',
    'rpc.auth',
    'rpc.stream',
    'rpc.next',
    'rpc.credit',
    'rpc.cancel',
    'rpc.other',
  );
  const ids = fc.oneof(fc.nat(3), fc.jsonValue({ maxDepth: 1 }));
  const odd = fc.oneof(fc.jsonValue({ maxDepth: 2 }), fc.constantFrom({ toString: 1 }, { message: {}, code: 'x' }));
  const extension = fc.record(
    { id: ids, method: methods, credit: fc.oneof(fc.integer(), odd), stage: fc.oneof(fc.string(), odd), after: odd },
    { requiredKeys: [] },
  );
  const message = fc.record(
    {
      jsonrpc: fc.constant(jsonrpc),
      id: ids,
      method: fc.oneof(methods, methods, odd),
      params: fc.oneof(extension, odd),
      error: odd,
    },
    { requiredKeys: ['jsonrpc'] },
  );
  const json = fc.oneof(message, message, fc.array(message), fc.jsonValue()).map((value) => JSON.stringify(value));
  const frames = fc.array(fc.oneof({ arbitrary: json, weight: 6 }, fc.string(), fc.uint8Array()), { maxLength: 20 });
  const escaped: unknown[] = [];
  config.onUnhandledError = (error) => escaped.push(error);

  const property = fc.asyncProperty(frames, fc.boolean(), async (frames, strict) => {
    const { mock, ask } = scripted();
    const peer = createPeer(mock, { strict, authenticate: (_stage, payload) => ({ identity: payload === 'secret' }) });
    const ran = jest.fn();
    peer.perform(() => (ran(), 'ran'));
    peer.performStream('items', () => (ran(), of(1, 2)));
    peer.observe().subscribe(ran);
    const barrage = async () => {
      await pass();
      for (const frame of frames) mock.simulateMessage(frame);
      await pass();
      mock.sent.length = 0;
    };
    await barrage();
    expect(ran).not.toHaveBeenCalled();
    await ask(call('in', 'rpc.auth', { stage: 'only', payload: 'secret' }));
    await barrage();
    expect(await ask(call('last', 'work'))).toEqual([result('last', 'ran')]);
    expect(escaped).toEqual([]);
  });
  await fc.assert(property, { seed: 2, numRuns: 500 }).finally(() => (config.onUnhandledError = null));
});
