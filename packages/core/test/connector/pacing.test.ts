import { MockWebSocketConnector, type MockWebSocketOptions } from 'rx-socket-connector/mock';
import { pass, underFakeTime } from '../../../../test/support/fakeTime.js';
import { StalledMock } from '../../../../test/support/StalledMock.js';
import { range, record, track } from '../../../../test/support/waiting.js';

const own = underFakeTime();
const answerPing = (frame: unknown) => (frame === 'ping' ? 'pong' : undefined);
const heartbeatPayload = () => 'beat';

async function connected(options: MockWebSocketOptions, Mock = MockWebSocketConnector) {
  const mock = own(new Mock(undefined, { echo: false, ...options }));
  const start = Date.now();
  const log: string[] = [];
  mock.sent$.subscribe((frame) => log.push(`${frame.length > 100 ? 'big' : frame}@${Date.now() - start}`));
  const [errors, seen] = [record(mock.error$), record(mock.message$)];
  await pass();
  return { mock, log, errors: errors.values, seen: seen.values };
}

test.each([
  ['keepAliveMs', { keepAliveMs: 0 }],
  ['keepAliveMs', { keepAliveMs: '5' }],
  ['keepAliveMs', { keepAliveMs: 5, heartbeatPayload: null }],
  ['heartbeatPayload', { heartbeatPayload: 'ping' }],
  ['answerPing', { answerPing: 'pong' }],
  ['onFrame', { onFrame: true }],
  ['sendRate', { sendRate: 5 }],
  ['sendRate', { sendRate: null }],
  ['sendRate.messages', { sendRate: { messages: 1.5, perMs: 1 } }],
  ['sendRate.messages', { sendRate: { perMs: 1 } }],
  ['sendRate.perMs', { sendRate: { messages: 1, perMs: 0 } }],
  ['sendRate.perMs', { sendRate: { messages: 1, perMs: Infinity } }],
])('a wrong %s is named: %j', (name, options: any) => {
  expect(() => new MockWebSocketConnector(undefined, options)).toThrow(name);
});

test('the logger names a misspelt option, and no real one', () => {
  const logger = jest.fn();
  const real = { echo: true, keepAliveMs: 5, sendRate: undefined, params: {}, onFrame() {}, idleTimeoutMs: 1, logger };
  new MockWebSocketConnector(undefined, { ...real, timeout: 5 } as any);
  expect(logger.mock.calls).toEqual([['error', '"timeout" is not an option of the connector', undefined]]);
});

describe('keep-alives', () => {
  test('go out on time however much comes in, and past a backed-up socket', async () => {
    const { mock, log } = await connected({ keepAliveMs: 100, heartbeatPayload }, StalledMock);
    void mock.send('waits');
    for (const frame of range(35).map(String)) await pass(10).then(() => mock.simulateMessage(frame));
    expect(log).toEqual(['beat@100', 'beat@200', 'beat@300']);
    mock.simulateConnectionFailure();
  });

  test('ask a function after each handshake, and a bad answer costs that socket only its keep-alives', async () => {
    const answers = [30, NaN, undefined, 70];
    let negotiated: number | undefined;
    const handshake = async () => void (negotiated = answers.shift());
    const { mock, log, errors } = await connected({ handshake, keepAliveMs: () => negotiated, heartbeatPayload });
    while (answers.length) await pass(50).then(() => mock.reconnect());
    await pass(70);
    expect([log, mock.state]).toEqual([['beat@30', 'beat@220'], 'connected']);
    expect(errors).toMatchObject([{ message: expect.stringContaining('keepAliveMs') }]);
  });
});

test('with a null payload, the link is dead exactly interval + timeout after the last frame, even if woken', async () => {
  const { mock, log } = await connected({ heartbeatPayload: null, heartbeatTimeoutMs: 1000 });
  await pass(500);
  mock.simulateMessage('x');
  (mock as any).wake();
  await mock.send('x'.repeat(100_000));
  await pass(30_999);
  expect(mock.state).toBe('connected');
  await pass(1);
  expect([mock.state, log]).toEqual(['disconnected', ['big@500']]);
});

test('an upload has heartbeats among it, spaced by the timeouts, but only if the heartbeat is on', async () => {
  for (const [options, frames] of [
    [{ heartbeatPayload }, Array(5).fill('big')],
    [
      { heartbeatPayload, heartbeatIntervalMs: 100, heartbeatTimeoutMs: 100 },
      ['big', 'big', 'beat', 'big', 'big', 'beat', 'big'],
    ],
    [{}, Array(5).fill('big')],
  ] as const) {
    const { mock, log } = await connected(options);
    for (const frame of range(5).map(() => 'x'.repeat(20_000))) void mock.send(frame);
    expect(log).toEqual(frames.map((frame) => `${frame}@0`));
  }
});

describe('answerPing', () => {
  test('proves life, and may answer with an empty frame', async () => {
    const options = { answerPing: () => '', heartbeatPayload: null, heartbeatIntervalMs: 50, heartbeatTimeoutMs: 50 };
    const { mock, log, seen } = await connected(options);
    for (const frame of ['a', 'b', 'c']) await pass(90).then(() => mock.simulateMessage(frame));
    expect([log, seen, mock.state]).toEqual([['@90', '@180', '@270'], [], 'connected']);
  });

  test.each([() => JSON.parse('{'), () => 5, async () => 'pong'])(
    'that fails is reported, and the frame goes on',
    async (answerPing: any) => {
      const { mock, errors, seen } = await connected({ answerPing });
      mock.simulateMessage('data');
      expect([errors, seen]).toMatchObject([[{ message: expect.stringContaining('answerPing') }], ['data']]);
    },
  );

  test('skips the buffer, up to a bound', async () => {
    const { mock, log } = await connected({ answerPing }, StalledMock);
    for (const frame of Array(2000).fill('ping')) mock.simulateMessage(frame);
    expect(log).toHaveLength(1024);
  });
});

describe('sendRate', () => {
  const sendRate = { messages: 2, perMs: 100 };

  test('is a sliding window, which a new socket does not restart', async () => {
    const { mock, log } = await connected({ sendRate });
    void mock.send('a');
    await pass(60);
    for (const frame of 'bcde') void mock.send(frame);
    await mock.reconnect();
    await pass(200);
    expect(log).toEqual(['a@0', 'b@60', 'c@100', 'd@160', 'e@200']);
  });

  test('counts the handshake, keep-alives and answers, and holds none of them back', async () => {
    const handshake = async (connection: any) => ['1', '2', '3'].forEach((frame) => connection.send(frame));
    const { mock, log } = await connected({ sendRate, handshake, answerPing, keepAliveMs: 90, heartbeatPayload });
    void mock.send('a');
    await pass(50);
    mock.simulateMessage('ping');
    await pass(110);
    expect(log).toEqual(['1@0', '2@0', '3@0', 'pong@50', 'beat@90', 'a@150']);
  });

  test('counts protocol pings too', async () => {
    class Pinging extends MockWebSocketConnector {
      protected override openSocket(target: any, events: any) {
        return Object.assign(super.openSocket(target, events), { ping() {} });
      }
    }
    const { mock, log } = await connected({ sendRate, keepAliveMs: 500 }, Pinging);
    await pass(500);
    for (const frame of 'ab') void mock.send(frame);
    await pass(100);
    expect(log).toEqual(['a@500', 'b@600']);
  });

  test('is not stalled by a clock that is set back', async () => {
    const { mock } = await connected({ sendRate });
    const sends = track(Promise.all([...'abc'].map((frame) => mock.send(frame))));
    jest.setSystemTime(Date.now() - 3_600_000);
    await pass(200);
    expect(sends.state).toBe('resolved');
  });
});

test('an onFrame that throws is reported, and loses no frame', async () => {
  const { mock, log, errors, seen } = await connected({ onFrame: () => JSON.parse('{') });
  await mock.send('out');
  mock.simulateMessage('in');
  expect([log, seen, errors.length]).toEqual([['out@0'], ['in'], 2]);
});
