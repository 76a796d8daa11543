import { backoff } from 'rx-socket-connector';
import { MockWebSocketConnector } from 'rx-socket-connector/mock';
import { EMPTY } from 'rxjs';
import { pass, underFakeTime } from '../../../../test/support/fakeTime.js';
import { failureOf, range, record } from '../../../../test/support/waiting.js';

const own = underFakeTime();
const mock = (options: any, url?: any) => own(new MockWebSocketConnector(url, options));

test.each([
  ...['timeoutMs', 'idleTimeoutMs', 'heartbeatIntervalMs', 'heartbeatTimeoutMs', 'reconnectAttempts'].flatMap((name) =>
    [-1, NaN, '5'].map((value) => [name, value]),
  ),
  ...['reconnectAfterMs', 'handshake', 'heartbeatPayload', 'isHeartbeatReply', 'logger'].map((name) => [name, 5]),
  ['timeoutMs', 0],
  ['reconnectAttempts', 1.5],
  ['sendBufferBytes', -1],
  ['maxMessageBytes', 0],
  ['zone', {}],
  ['protocols', 'two words'],
  ['protocols', ['a', 'a']],
  ['params', new URLSearchParams('a=1')],
  ['params', { nested: {} }],
  ['headers', { 'a b': 'c' }],
  ['headers', { a: 'b\r\nInjected: yes' }],
  ['echo', 'no'],
] as [string, unknown][])('%s: %p throws at once, naming the option', (name, value) => {
  expect(() => mock({ [name]: value })).toThrow(name);
});

test.each(['initialMs', 'maxMs', 'attempts', 'retryIf'])('backoff() refuses a wrong %s', (name) => {
  expect(() => backoff({ [name]: -1 })).toThrow(name);
});

test('a provided header with a line break fails the attempt, naming the header and not its value', async () => {
  const error = await failureOf(mock({ headers: () => ({ Authorization: 'secret\nvalue' }) }).connect());
  expect(error.message).toBe('Could not connect: headers.Authorization must be Latin-1 text with no line break');
});

test('a provider that gives no value fails the attempt', async () => {
  await expect(mock({}, EMPTY).connect()).rejects.toThrow('url completed without a value');
  await expect(mock({}, () => undefined).connect()).rejects.toThrow('url must be a string or URL');
});

test.each([
  ['message', new Error('GET ws://host/?token=hunter22 failed')],
  ['own property', Object.assign(new Error('failed'), { input: 'ws://host/?token=hunter22' })],
  ['cause', new Error('failed', { cause: new Error('bad header: Bearer hunter22') })],
])('a secret in the %s of a cause is removed', async (_where, cause) => {
  const connector = mock({ headers: { Authorization: 'Bearer hunter22' }, handshake: () => Promise.reject(cause) });
  const error = await failureOf(connector.connect());
  expect(error.message).toContain('failed');
  expect(JSON.stringify([error.stack, error.cause, error.cause.stack, error.cause.cause?.stack])).not.toContain(
    'hunter22',
  );
});

test('a flood during the handshake fails the attempt at a stated bound', async () => {
  const connector = mock({ handshake: () => new Promise(() => undefined) });
  const connecting = failureOf(connector.connect());
  await pass();
  for (const index of range(65_537)) connector.simulateMessage(String(index));
  expect(await connecting).toMatchObject({ code: 'BUFFER_FULL', message: expect.stringContaining('65536') });
});

test('timers run outside the zone, and emissions inside', async () => {
  let where = 'inside';
  const runIn = (place: string) => (task: () => unknown) => {
    const before = where;
    where = place;
    try {
      return task();
    } finally {
      where = before;
    }
  };
  const [timers, emissions] = [new Set(), new Set()];
  const { setTimeout } = globalThis;
  const spy = jest
    .spyOn(globalThis, 'setTimeout')
    .mockImplementation((task, ms) => (timers.add(where), setTimeout(task, ms)));
  const zone = { run: runIn('inside'), runOutsideAngular: runIn('outside') };
  const connector = mock({ zone, heartbeatIntervalMs: 100, reconnectAttempts: 1 });
  const streams = [connector.message$, connector.state$, connector.status$, connector.error$] as any[];
  const subscriptions = streams.map((stream) => stream.subscribe(() => emissions.add(where)));
  where = 'neither';
  await pass(500);
  connector.simulateMessage('frame');
  connector.simulateConnectionFailure();
  await pass(2000);
  subscriptions[0].unsubscribe();
  spy.mockRestore();
  expect([timers, emissions]).toEqual([new Set(['outside']), new Set(['inside'])]);
});

test('the logger hears of states, errors and heartbeats', async () => {
  const lines: string[] = [];
  const connector = mock({
    heartbeatIntervalMs: 100,
    logger: (kind: string, text: string) => lines.push(`${kind}: ${text}`),
  });
  record(connector.message$);
  await pass(100);
  connector.simulateConnectionFailure();
  expect(lines).toEqual([
    'state: connecting',
    'state: connected',
    'heartbeat: sent',
    'error: Network failure',
    'state: disconnected',
  ]);
});

test('`using` disposes a connection, and `await using` a connector', async () => {
  const connector = mock({});
  {
    await using scoped = connector;
    {
      using connection = await scoped.connect();
      expect(connection.wasDisposed).toBe(false);
    }
    expect(connector.activeVirtualConnections).toBe(0);
  }
  expect(connector.state).toBe('disposed');
});
