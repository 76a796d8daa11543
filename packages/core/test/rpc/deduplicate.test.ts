import { decode, encode, ExtensionCodec } from '@msgpack/msgpack';
import { createChannel, deduplicate, RpcError } from 'rx-socket-connector';
import { pass } from '../../../../test/support/fakeTime.js';
import { createPeer, withMocks } from '../../../../test/support/pair.js';
import { failureOf, range, track } from '../../../../test/support/waiting.js';

const { pair } = withMocks();

/** Serves `handler`, and returns a function that enqueues a call with the given id. */
function serve(handler: any, server: object = {}) {
  const reported: unknown[] = [];
  const ends = pair(
    (peer) => {
      peer.error$.subscribe((error) => reported.push(error));
      peer.perform('x', handler);
    },
    { server },
  );
  return { ...ends, reported, enqueue: (id: string) => ends.peer.enqueue('x', [id], { id }) };
}

class HttpError extends Error {
  status = 402;
  response = { reason: 'No funds', body: 'x'.repeat(40 * 2 ** 20) };
}

describe('a run that throws', () => {
  let incidents = 0;
  const mapError = jest.fn((error: any) => new RpcError(402, error.response.reason, { incident: ++incidents }));
  const firstAnswer = { code: 402, message: 'No funds', data: { incident: 1 } };
  beforeEach(() => ((incidents = 0), mapError.mockClear()));

  test('shows mapError and error$ the original error, and gives a repeat the same response', async () => {
    const error = new HttpError('Payment failed');
    const { enqueue, reported } = serve(
      deduplicate(() => Promise.reject(error)),
      { mapError },
    );
    expect([await failureOf(enqueue('a')), await failureOf(enqueue('a'))]).toMatchObject([firstAnswer, firstAnswer]);
    expect([mapError.mock.calls.length, mapError.mock.calls[0][0] === error, reported[0] === error]).toEqual([
      1,
      true,
      true,
    ]);
  });

  test.each([
    ['before', 50],
    ['after', 500],
  ])('after a drop, %s the repeat arrives, is still mapped from the original error and reported', async (_when, ms) => {
    const run = jest.fn(() => new Promise((_, reject) => setTimeout(reject, ms, new HttpError('Payment failed'))));
    const { enqueue, client, reported } = serve(deduplicate(run), { mapError });
    const call = track(enqueue('a'));
    await pass();
    client.simulateConnectionFailure();
    await pass(500);
    expect(call.error).toMatchObject(firstAnswer);
    expect([run.mock.calls.length, (reported.at(-1) as Error).message]).toEqual([1, 'Payment failed']);
  });

  test("gives a wrapper the error's class and plain fields on a repeat, but not the objects that it refers to", async () => {
    const once = deduplicate(async () => Promise.reject(new HttpError('Payment failed')));
    const { enqueue } = serve((params: any, context: any) =>
      Promise.resolve(once(params, { ...context })).catch((error) => [
        error instanceof HttpError,
        error.status,
        'response' in error,
      ]),
    );
    expect([await enqueue('a'), await enqueue('a')]).toEqual([
      [true, 402, true],
      [true, 402, false],
    ]);
  });

  describe('an error with private fields', () => {
    class QuotaError extends Error {
      #left = 3;
      #account = { name: 'Ann' };
      get left() {
        return this.#left;
      }
      get account() {
        return this.#account;
      }
      override toString() {
        return `${this.#left} left`;
      }
      toJSON() {
        return { left: this.#left };
      }
    }
    class DailyQuotaError extends QuotaError {}

    function serveWrapped(read: (error: DailyQuotaError) => unknown) {
      const once = deduplicate(() => Promise.reject(new DailyQuotaError('over')));
      return serve((params: any, context: any) => Promise.resolve(once(params, context)).catch(read));
    }

    test('keeps the primitive values of its getters for a repeat, and no getter throws', async () => {
      const { enqueue } = serveWrapped((error) => [error.left, error.account, Object.keys(error).includes('left')]);
      expect([await enqueue('a'), await enqueue('a')]).toEqual([
        [3, { name: 'Ann' }, false],
        [3, null, false],
      ]);
    });

    test('can be logged as text or as JSON on a repeat', async () => {
      const { enqueue } = serveWrapped((error) => [String(error), JSON.stringify(error)]);
      await enqueue('a');
      expect(await enqueue('a')).toEqual(['Error: over', expect.stringContaining('"message":"over"')]);
    });
  });

  test.each([
    ['a string', 'no', { code: -32000, message: 'no' }],
    ['a DOMException', new DOMException('late', 'TimeoutError'), { code: -32000, message: 'late' }],
    ['an RpcError', new RpcError(7, 'no', { fields: ['a'] }), { code: 7, message: 'no', data: { fields: ['a'] } }],
  ])('%s gives every repeat that error', async (_what, thrown, answer) => {
    const run = jest.fn(() => Promise.reject(thrown));
    const { enqueue } = serve(deduplicate(run));
    for (const id of ['a', 'a', 'a']) expect(await failureOf(enqueue(id))).toMatchObject(answer);
    expect(run).toHaveBeenCalledTimes(1);
  });

  test('an error with a huge object graph evicts no other answer', async () => {
    let runs = 0;
    const { enqueue } = serve(
      deduplicate(([id]: string[]) => (id === 'bad' ? Promise.reject(new HttpError('no')) : ++runs)),
    );
    await enqueue('good');
    await failureOf(enqueue('bad'));
    expect([await enqueue('good'), (await failureOf(enqueue('bad'))).message]).toEqual([1, 'no']);
  });

  test.each([
    ['the handler', new RpcError(-32001, 'Log in again'), undefined],
    ['mapError', new Error('The token has expired'), () => new RpcError(-32001, 'Log in again')],
  ])('is forgotten if %s answers -32001', async (_who, error, mapError) => {
    const { enqueue } = serve(deduplicate(jest.fn().mockRejectedValueOnce(error).mockResolvedValue('saved')), {
      mapError,
    });
    expect([(await failureOf(enqueue('a'))).code, await enqueue('a')]).toEqual(['AUTH_FAILED', 'saved']);
  });
});

describe('a repeat gets the result as it was first sent', () => {
  test('after the handler has changed its own objects', async () => {
    const cart = { items: [{ name: 'tea' }], bytes: Buffer.from([1]), ['__proto__']: { own: true } };
    const { enqueue } = serve(deduplicate(() => cart));
    const first = await enqueue('a');
    cart.items[0].name = 'coffee';
    cart.bytes[0] = 2;
    expect(JSON.stringify(await enqueue('a'))).toBe(JSON.stringify(first));
  });

  test('for a model that refers to far more than its JSON', async () => {
    const model = new (class {
      id = 1;
      connection = { model: this, cache: 'x'.repeat(2 ** 20) };
      toJSON() {
        return { id: this.id };
      }
    })();
    const { enqueue } = serve(deduplicate(() => model, { rememberBytes: 10_000 }));
    await enqueue('a');
    model.id = 2;
    expect(await enqueue('a')).toEqual({ id: 1 });
  });

  test.each([
    ['the result', (value: object) => value, 'result'],
    ['a member', (value: object) => ({ member: value }), { member: 'member' }],
    ['two items', (value: object) => [value, value], ['0', '1']],
  ])('when the toJSON of %s uses its key', async (_where, wrap, sent) => {
    const { enqueue } = serve(deduplicate(() => wrap({ toJSON: (key: string) => key })));
    expect([await enqueue('a'), await enqueue('a')]).toEqual([sent, sent]);
  });

  test('with a codec that recognises classes', async () => {
    class Money {
      constructor(readonly cents: number) {}
      toJSON = () => `${this.cents} cents`;
    }
    const extensionCodec = new ExtensionCodec();
    extensionCodec.register({
      type: 1,
      encode: (value) => (value instanceof Money ? encode(value.cents) : null),
      decode: (bytes) => ({ cents: decode(bytes) }),
    });
    const codec = {
      encode: (value: unknown) => encode(value, { extensionCodec }),
      decode: (frame: any) => decode(frame, { extensionCodec }),
    };
    const result = { price: new Money(450), at: new Date(5000), bytes: new Uint8Array([1, 2]) };
    const once = deduplicate(() => result);
    const { client } = pair((_peer, end) => createPeer<any, any>(createChannel(end, { codec })).perform('x', once));
    const peer = createPeer<any, any>(createChannel(client, { codec }));
    const enqueue = (id: string) => peer.enqueue('x', [], { id });
    const sent = { ...result, price: { cents: 450 } };
    expect([await enqueue('a'), await enqueue('a')]).toEqual([sent, sent]);
  });

  test('and a result that cannot be encoded fails each time, without a second run', async () => {
    const cyclic: any = {};
    cyclic.self = cyclic;
    const run = jest.fn(() => cyclic);
    const { enqueue } = serve(deduplicate(run));
    for (const id of ['a', 'a']) expect(await failureOf(enqueue(id))).toMatchObject({ code: -32603 });
    expect(run).toHaveBeenCalledTimes(1);
  });
});

describe('rememberBytes', () => {
  const large = 'x'.repeat(6000);

  test.each([
    [10_000, 11],
    [100_000, 10],
  ])('of %i lets ten answers of 2 kB and a repeat of the first make %i runs', async (rememberBytes, runs) => {
    const run = jest.fn(() => 'x'.repeat(2000));
    const { enqueue } = serve(deduplicate(run, { rememberBytes }));
    for (const id of [...range(10), 0]) await enqueue(`${id}`);
    expect(run).toHaveBeenCalledTimes(runs);
  });

  test.each([
    ['result', () => large],
    ['Map', () => new Map([[1, large]])],
    ['error', () => Promise.reject(new RpcError(1, 'no', large))],
    ['mapped error', () => Promise.reject(new Error('no'))],
  ])('keeps one large %s from evicting the others, and from running twice', async (_what, answer) => {
    const run = jest.fn(([id]: string[]) => (id === 'large' ? answer() : 'x'.repeat(4500)));
    const mapError = () => new RpcError(1, 'no', large);
    const { enqueue } = serve(deduplicate<any, any>(run, { rememberBytes: 10_000 }), { mapError });
    await enqueue('small');
    expect(await enqueue('large').catch(({ data }) => data)).toBeTruthy();
    await enqueue('small');
    expect(await failureOf(enqueue('large'))).toMatchObject({
      code: -32603,
      message: expect.stringMatching('too large'),
    });
    expect(run).toHaveBeenCalledTimes(2);
  });

  test('by default keeps an answer of 100,000 small rows, which is 3.9 MB of JSON', async () => {
    const run = jest.fn(() => range(100_000).map((id) => ({ id, name: `n${id}`, ok: true })));
    const { enqueue } = serve(deduplicate(run));
    const first = JSON.stringify(await enqueue('a'));
    expect([JSON.stringify(await enqueue('a')) === first, run.mock.calls.length]).toEqual([true, 1]);
  });

  test('counts the keys of rows once if they are the same, and for each row if they differ', async () => {
    const rows = ([id]: string[]) => range(50).map((n) => ({ [`${id === 'same' ? 0 : n}`.padEnd(100, 'k')]: n }));
    const { enqueue } = serve(deduplicate(rows, { rememberBytes: 10_000 }));
    for (const id of ['same', 'different']) await enqueue(id);
    expect(await enqueue('same')).toHaveLength(50);
    expect(await failureOf(enqueue('different'))).toMatchObject({ code: -32603 });
  });

  test('refuses a call whose id alone is too large, without running it', async () => {
    const run = jest.fn();
    const { enqueue } = serve(deduplicate(run, { rememberBytes: 10_000 }));
    expect(await failureOf(enqueue(large))).toMatchObject({ code: -32600 });
    expect(run).not.toHaveBeenCalled();
  });

  test.each([0, NaN, '1'])('may not be %p', (rememberBytes: any) => {
    expect(() => deduplicate(() => 0, { rememberBytes })).toThrow('rememberBytes');
  });
});
