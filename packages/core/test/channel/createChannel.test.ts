import * as msgpack from '@msgpack/msgpack';
import { type Codec, createChannel, decode, jsonCodec, ofMethod } from 'rx-socket-connector';
import { MockWebSocketConnector } from 'rx-socket-connector/mock';
import { of } from 'rxjs';
import * as v from 'valibot';
import { z } from 'zod';
import { after, pass } from '../../../../test/support/fakeTime.js';
import { withMocks } from '../../../../test/support/pair.js';
import { failureOf, range, record } from '../../../../test/support/waiting.js';

const { own, scripted } = withMocks();
/** Takes as many milliseconds over a number as that number. */
const slowCodec: Codec = {
  encode: (value: number) =>
    value < 0 ? Promise.reject(new Error('negative')) : value ? after(value, `${value}`) : '0',
  decode: (frame) => (frame === 'bad' ? Promise.reject(new Error('bad')) : Number(frame) && after(+frame, +frame)),
};

test('each frame is decoded once for all subscribers, who hold the socket lazily', async () => {
  const { mock, receive } = scripted();
  const codec = { ...jsonCodec, decode: jest.fn(jsonCodec.decode) };
  const channel = createChannel(mock, { codec });
  expect(mock.state).toBe('disconnected');
  const seen = range(3).map(() => record(channel.message$));
  await pass();
  receive({ n: 1 });
  expect(seen.map(({ values }) => values)).toEqual(range(3).map(() => [{ n: 1 }]));
  expect(codec.decode).toHaveBeenCalledTimes(1);
  for (const { stop } of seen) stop();
  expect(mock.activeVirtualConnections).toBe(0);
});

test("with no options it is its source's one JSON channel", async () => {
  const { mock } = scripted();
  const connection = await mock.connect();
  expect(createChannel(mock)).toBe(createChannel(mock, {}));
  expect(createChannel(connection)).toBe(createChannel(connection));
  expect(() => createChannel(mock.connect() as any)).toThrow('await it first');
});

test('a frame that is not JSON is skipped and reported, and any JSON goes through', async () => {
  const { mock, receive } = scripted();
  const channel = createChannel(mock);
  const [seen, errors] = [record(channel.message$), record(channel.error$)];
  await pass();
  for (const frame of ['{oops', '', 'null', '42', '[]', '\ufeff"marked"']) receive(frame);
  for (const bytes of [Buffer.from('\ufeff"é"'), Buffer.from([0x22, 0xff, 0x22])]) mock.simulateMessage(bytes);
  expect(seen.values).toEqual([null, 42, [], 'marked', 'é']);
  expect(errors.values).toMatchObject(range(3).map(() => ({ code: 'DECODE_FAILED' })));
  await mock.disposeAsync();
  expect([seen.completed, errors.completed]).toEqual([true, true]);
});

test('a value that cannot be encoded rejects that send, and the socket stays', async () => {
  const { mock, takeSent } = scripted();
  const channel = createChannel(await mock.connect());
  const errors = record(channel.error$);
  const cycle: any = {};
  cycle.self = cycle;
  for (const value of [cycle, 1n, undefined])
    expect(await failureOf(channel.send(value))).toMatchObject({ code: 'ENCODE_FAILED' });
  await channel.send('fine');
  expect([takeSent(), errors.values.length]).toEqual([['fine'], 3]);
});

test.each([
  ['Zod', z.object({ n: z.number() }), /n: .*number/],
  ['Valibot', v.object({ n: v.number() }), /n: .*number/],
  ['a type guard', (value: any): value is unknown => typeof value.n === 'number', /guard refused/],
])('%s checks each value', async (_name, schema: any, why) => {
  const { mock, receive } = scripted();
  const channel = createChannel(mock, { schema });
  const [seen, errors] = [record(channel.message$), record(channel.error$)];
  await pass();
  for (const value of [{ n: 'one' }, null, { n: 2 }]) receive(value);
  expect(seen.values).toEqual([{ n: 2 }]);
  expect(errors.values).toMatchObject([{ code: 'DECODE_FAILED', message: expect.stringMatching(why) }, {}]);
});

test('a schema that returns a promise is refused', async () => {
  const { mock, receive } = scripted();
  expect(() => createChannel(mock, { schema: v.objectAsync({}) })).toThrow('must be synchronous');
  for (const schema of [z.number().refine(async () => true), (async () => true) as any]) {
    const channel = createChannel(mock, { schema });
    const [seen, errors] = [record(channel.message$), record(channel.error$)];
    await pass();
    receive(1);
    expect([seen.values, errors.values[0].message]).toEqual([[], expect.stringContaining('must be synchronous')]);
  }
});

test('MessagePack works as a binary codec', async () => {
  const channel = createChannel(own(new MockWebSocketConnector()), { codec: msgpack as Codec });
  const seen = record(channel.message$);
  const value = { bytes: new Uint8Array([1, 2]), at: new Date(5000) };
  await channel.send(value);
  await pass();
  expect(seen.values).toEqual([value]);
});

test('a codec may return promises, and order is kept both ways, up to the end', async () => {
  const { mock, receive, takeSent } = scripted();
  const channel = createChannel(mock, { codec: slowCodec });
  const [seen, errors] = [record(channel.message$), record(channel.error$)];
  for (const value of [30, 0, -1, 10]) void channel.send(value);
  await pass(30);
  expect(takeSent()).toEqual([30, 0, 10]);
  for (const frame of ['30', '0', 'bad', '10']) receive(frame);
  mock.simulateConnectionFailure();
  await pass(30);
  expect(seen).toMatchObject({ values: [30, 0, 10], error: { code: 'CONNECTION_LOST' } });
  expect(errors.values.map(({ code }) => code)).toEqual(['ENCODE_FAILED', 'DECODE_FAILED']);
});

test('what waits for a codec is bounded', async () => {
  const channel = createChannel(scripted().mock, {
    codec: { ...jsonCodec, encode: () => new Promise(() => undefined) },
  });
  for (const index of range(65_536)) void channel.send(index);
  expect(await failureOf(channel.send(0))).toMatchObject({ code: 'BUFFER_FULL' });
});

test('decode() skips a bad frame, and tells onError which', () => {
  const onError = jest.fn();
  expect(record(of('1', 'x', '2').pipe(decode(jsonCodec, { onError })))).toMatchObject({
    values: [1, 2],
    completed: true,
  });
  expect(onError.mock.calls).toMatchObject([[{ code: 'DECODE_FAILED' }, 'x']]);
});

test("ofMethod() gives one notification's params", () => {
  const joined = (params: unknown, id?: number) => ({ jsonrpc: '2.0', method: 'joined', params, id });
  const values = of(null, 42, [], joined([1]), joined([2], 7), { method: 'left' }, [joined([3]), null]);
  expect(record(values.pipe(ofMethod('joined'))).values).toEqual([[1], [3]]);
});
