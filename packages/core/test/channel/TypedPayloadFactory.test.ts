import { ofPayload, TypedPayloadFactory } from 'rx-socket-connector';
import { of } from 'rxjs';
import * as v from 'valibot';
import { z } from 'zod';
import { record } from '../../../../test/support/waiting.js';

const chat = TypedPayloadFactory.define('chat', z.object({ text: z.string().trim() }));

test('create() wraps a payload, in the default envelope or another', () => {
  expect(chat.create({ text: 'hi' })).toStrictEqual({ event: 'chat', payload: { text: 'hi' } });
  expect(TypedPayloadFactory.defineNoPayload('ping').create()).toStrictEqual({ event: 'ping' });
  const other = new TypedPayloadFactory({ eventKey: 'type', payloadKey: 'data' }).define('chat');
  expect(other.create(0)).toStrictEqual({ type: 'chat', data: 0 });
  expect([other.check({ type: 'chat', data: 1 }), other.check(chat.create({ text: '' }))]).toEqual([true, false]);
});

test('check() is false, and never throws, for any other value', () => {
  const careless = TypedPayloadFactory.define('chat', (payload: any): payload is object => payload.text.length > 0);
  for (const value of [
    null,
    undefined,
    42,
    'chat',
    [],
    {},
    { event: 'chat' },
    { event: 'chat', payload: { text: 1 } },
  ]) {
    expect([chat.check(value), careless.check(value)]).toEqual([false, false]);
  }
  expect(careless.check(chat.create({ text: 'hi' }))).toBe(true);
});

test("ofPayload() gives the schema's output, and skips and reports an invalid payload", () => {
  const onInvalid = jest.fn();
  const invalid = { event: 'chat', payload: { text: 5 } };
  const values = of(null, { event: 'other' }, invalid, chat.create({ text: ' hi ' }));
  expect(record(values.pipe(ofPayload(chat, { onInvalid }))).values).toEqual([{ text: 'hi' }]);
  expect(onInvalid.mock.calls).toMatchObject([
    [{ code: 'DECODE_FAILED', message: expect.stringMatching(/"chat".*text/) }, invalid],
  ]);
});

test('falsy and absent payloads are delivered', () => {
  const [count, ping] = [TypedPayloadFactory.define('count', v.number()), TypedPayloadFactory.defineNoPayload('ping')];
  const values = of(count.create(0), ping.create());
  expect([record(values.pipe(ofPayload(count))).values, record(values.pipe(ofPayload(ping))).values]).toEqual([
    [0],
    [undefined],
  ]);
});

test('an async schema is not mistaken for a run of bad payloads', () => {
  const slow = TypedPayloadFactory.define(
    'slow',
    z.number().refine(async () => true),
  );
  expect(record(of(slow.create(1)).pipe(ofPayload(slow))).error.message).toMatch(/must be synchronous/);
});

test.each(['__proto__', 'constructor'])('%s is a name like any other', (name) => {
  const definition = new TypedPayloadFactory({ payloadKey: name }).define(name);
  const values = of({}, { event: name }, JSON.parse(JSON.stringify(definition.create(1))));
  expect(record(values.pipe(ofPayload(definition))).values).toEqual([undefined, 1]);
});
