import fc from 'fast-check';
import type { WebSocketOptions } from 'rx-socket-connector';
import { MockWebSocketConnector } from 'rx-socket-connector/mock';
import { pass } from '../../../../test/support/fakeTime.js';
import { withMocks } from '../../../../test/support/pair.js';
import { record } from '../../../../test/support/waiting.js';

const { scripted } = withMocks();
const byLine = (bytes: Uint8Array) => bytes.indexOf(10) + 1;
const bytes = (text: string) => new TextEncoder().encode(text);

async function connected(options: WebSocketOptions = {}) {
  const { mock } = scripted({ messageLength: byLine, ...options });
  const seen = record(mock.message$);
  await pass();
  return { mock, seen };
}

test('however a stream is cut, the same messages come out, each in a buffer of its own', async () => {
  const { mock, seen } = await connected();
  const lines = fc.array(fc.string({ unit: 'binary' }).map((line) => `${line.replaceAll('\n', '')}\n`));
  const property = fc.property(lines, fc.array(fc.nat(30)), fc.boolean(), (lines, cuts, asText) => {
    let rest: any = asText ? [...lines.join('')] : bytes(lines.join(''));
    for (const cut of [...cuts, Infinity]) {
      mock.simulateMessage(asText ? rest.slice(0, cut).join('') : rest.slice(0, cut));
      rest = rest.slice(cut);
    }
    const messages: any[] = seen.values.splice(0);
    expect(messages.map((message) => (asText ? message : [...new Uint8Array(message.buffer)]))).toEqual(
      asText ? lines : lines.map((line) => [...bytes(line)]),
    );
  });
  fc.assert(property, { seed: 1, numRuns: 300 });
});

test('a message is text only if all of it came as text, and keeps its byte-order mark', async () => {
  const { mock, seen } = await connected();
  for (const frame of ['\ufeffa\nb', bytes('\nc'), '\nd\n']) mock.simulateMessage(frame);
  expect(seen.values.map((message) => (typeof message === 'string' ? message : [...message]))).toEqual([
    '\ufeffa\n',
    [98, 10],
    [99, 10],
    'd\n',
  ]);
});

test('a length beyond what has come waits for the rest', async () => {
  const { mock, seen } = await connected({ messageLength: (bytes) => bytes[0] - 48 });
  for (const frame of ['4a', 'b', 'c2d']) mock.simulateMessage(frame);
  expect(seen.values).toEqual(['4abc', '2d']);
});

test('onFrame sees the frames, and part of a message proves life', async () => {
  const shown: unknown[] = [];
  const silence = { heartbeatPayload: null, heartbeatIntervalMs: 50, heartbeatTimeoutMs: 50 };
  const { mock, seen } = await connected({ ...silence, onFrame: (_direction, frame) => shown.push(frame) });
  for (const frame of ['a', 'b', 'c\nd\n']) {
    await pass(80);
    mock.simulateMessage(frame);
  }
  expect([shown, seen.values, seen.error]).toEqual([['a', 'b', 'c\nd\n'], ['abc\n', 'd\n'], undefined]);
});

test('what a subscriber does takes effect between two messages of one frame', async () => {
  const { mock, seen } = await connected();
  const subscription = mock.message$.subscribe((message) => {
    if (message === 'a\n') mock.simulateMessage('c\nd\n');
    if (message === 'c\n') void mock.reset();
  });
  mock.simulateMessage('a\nb\n');
  subscription.unsubscribe();
  expect(seen.values).toEqual(['a\n', 'b\n', 'c\n']);
});

test.each<[string, () => any, RegExp]>([
  ['throws', () => JSON.parse('{'), /JSON/],
  ['is negative', () => -1, /not -1/],
  ['is fractional', () => 1.5, /whole number/],
  ['is NaN', () => NaN, /NaN/],
  ['gives nothing', () => undefined, /must be a number/],
  ['cuts a character in two', () => 1, /utf-8/i],
])('a messageLength that %s fails the socket, after the messages before it', async (_title, bad, why) => {
  const { mock, seen } = await connected({ messageLength: (bytes) => (bytes[0] === 97 ? 1 : bad()) });
  mock.simulateMessage('aéa');
  expect([seen.values, seen.error.code]).toEqual([['a'], 'DECODE_FAILED']);
  expect(seen.error.message).toMatch(/^messageLength failed/);
  expect(seen.error.message).toMatch(why);
});

test.each([
  ['never ends', byLine, ['12345', '67890', '1']],
  ['ends too late', byLine, ['12345', '67890\n']],
  ['announces too much', () => 11, ['1']],
  ['shares too large a frame', byLine, ['12345\n7890\n']],
])('a message that %s fails the socket with MESSAGE_TOO_BIG', async (_title, messageLength, frames) => {
  const { mock, seen } = await connected({ messageLength, maxMessageBytes: 10 });
  for (const frame of frames) {
    expect(seen.error).toBeUndefined();
    mock.simulateMessage(frame);
  }
  expect([seen.values, seen.error]).toMatchObject([[], { code: 'MESSAGE_TOO_BIG', closeCode: 1009 }]);
});

test.each([
  ['a moment later', () => pass(1)],
  ['before the close', (mock: MockWebSocketConnector) => mock.simulateDisconnection()],
  ['as text, before a binary frame', (mock: MockWebSocketConnector) => mock.simulateMessage(bytes('x'))],
])('a large message in tiny frames is not read again for each, and comes out %s', async (_title, finish) => {
  let read = 0;
  const { mock, seen } = await connected({ messageLength: (bytes) => ((read += bytes.length), byLine(bytes)) });
  for (let n = 0; n < 100_000; n++) mock.simulateMessage('0123456789');
  mock.simulateMessage('\n');
  await finish(mock);
  expect(seen.values).toEqual([`${'0123456789'.repeat(100_000)}\n`]);
  expect(read).toBeLessThan(300 * 1e6);
});

test('nor is it when its frames come a millisecond apart', async () => {
  let read = 0;
  const { mock, seen } = await connected({ messageLength: (bytes) => ((read += bytes.length), byLine(bytes)) });
  for (let n = 0; n < 4000; n++) {
    mock.simulateMessage('x'.repeat(1000));
    await pass(1);
  }
  mock.simulateMessage('\n');
  await pass(200);
  expect(seen.values.length).toBe(1);
  expect(read).toBeLessThan(300 * 4e6);
});

test('messageLength must be a function', () => {
  expect(() => new MockWebSocketConnector(undefined, { messageLength: 4 as any })).toThrow('messageLength must be');
});
