import { backoff, SocketError } from 'rx-socket-connector';
import { MockWebSocketConnector, type MockWebSocketOptions } from 'rx-socket-connector/mock';
import { retry } from 'rxjs';
import { pass, underFakeTime } from '../../../../test/support/fakeTime.js';
import { failureOf, range, record, track } from '../../../../test/support/waiting.js';

const own = underFakeTime();
const mock = (options: MockWebSocketOptions, url?: any) => own(new MockWebSocketConnector(url, options));
const unreachable = () => Promise.reject(new Error('unreachable'));
const DAY = 86_400_000;

function recordWaits(connector: MockWebSocketConnector) {
  const waits: number[] = [];
  connector.status$.subscribe(({ retryAt }) => retryAt && waits.push(retryAt - Date.now()));
  return waits;
}

describe('retrying', () => {
  test('the ladder waits exactly 1, 2, 4, 8, 16, 30… s, and is clamped to 10 retries', async () => {
    const start = Date.now();
    const dials: number[] = [];
    const connector = mock({ reconnectAttempts: 99 }, () => (dials.push((Date.now() - start) / 1000), unreachable()));
    const connecting = track(connector.connect());
    await pass(DAY);
    expect(dials).toEqual([0, 1, 3, 7, 15, 31, 61, 91, 121, 151, 181]);
    expect(connecting.error.code).toBe('CONNECT_FAILED');
  });

  test('the count of tries resets only after a socket has stayed up for 5 s', async () => {
    const connector = mock({ reconnectAttempts: 10 });
    const waits = recordWaits(connector);
    await connector.connect();
    for (const upFor of [0, 4999, 5000, 0]) {
      connector.simulateConnectionFailure();
      await pass(waits.at(-1)! + upFor);
    }
    expect(waits).toEqual([1000, 2000, 4000, 1000]);
  });

  test("an attempt's timeout never hits a later socket", async () => {
    const connector = mock({ autoOpen: false, reconnectAttempts: 1 });
    const errors = record(connector.error$);
    void connector.connect();
    await pass(11_000);
    connector.simulateOpen();
    await pass(DAY);
    expect(errors.values).toMatchObject([{ code: 'TIMEOUT' }]);
    expect(connector.state).toBe('connected');
  });

  test('1,000 clients under backoff() spread their retries', async () => {
    const connectors = range(1000).map(() => mock({ reconnectAfterMs: backoff() }));
    const waits = connectors.map(recordWaits);
    await Promise.all(connectors.map((connector) => connector.connect()));
    for (const connector of connectors) connector.simulateConnectionFailure();
    const inEach100Ms = range(5).map((slot) => waits.filter(([ms]) => Math.floor(ms / 100) === slot).length);
    for (const count of inEach100Ms) expect(Math.abs(count - 200)).toBeLessThan(90);
  });

  test('backoff() doubles up to maxMs, and heeds attempts and retryIf', () => {
    const random = jest.spyOn(Math, 'random').mockReturnValue(0.5);
    const lost = new SocketError('CONNECTION_LOST', 'lost');
    const policy = backoff({ initialMs: 100, maxMs: 500, attempts: 5000 });
    expect([1, 2, 3, 4, 5000, 5001].map((tries) => policy(tries, lost))).toEqual([50, 100, 200, 250, 250, undefined]);
    expect(backoff({ retryIf: () => false })(1, lost)).toBeUndefined();
    random.mockRestore();
  });

  test.each([
    ['returns NaN', () => NaN, /at least 0, not NaN/],
    ['returns a negative wait', () => -1, /at least 0, not -1/],
    ['returns text', () => '5', /must be a number/],
    ['throws', () => JSON.parse('{'), /JSON/],
  ])('a policy that %s gives up, and says why', async (_what, reconnectAfterMs: any, why) => {
    const connector = mock({ reconnectAfterMs }, unreachable);
    const errors = record(connector.error$);
    const error = await failureOf(connector.connect());
    expect(error.message).toMatch(/unreachable; then reconnectAfterMs failed/);
    expect(error.message).toMatch(why);
    expect(errors.values).toEqual([error]);
    expect(connector.state).toBe('disconnected');
  });

  test('a policy that returns Infinity gives up', async () => {
    await expect(mock({ reconnectAfterMs: () => Infinity }, unreachable).connect()).rejects.toThrow('unreachable');
  });

  test('a wait beyond what setTimeout can hold is waited in full', async () => {
    const connector = mock({ reconnectAfterMs: () => 40 * DAY });
    await connector.connect();
    connector.simulateConnectionFailure();
    await pass(40 * DAY - 1);
    expect(connector.state).toBe('reconnecting');
    await pass(1);
    expect(connector.state).toBe('connected');
  });

  test('retry() on a dial that fails at once does not freeze the thread', async () => {
    const connector = mock({}, 'ftp://nowhere');
    const errors = record(connector.error$);
    const seen = record(connector.message$.pipe(retry()));
    await pass(1000);
    seen.stop();
    expect(errors.values.length).toBeLessThan(200);
  });

  test('reconnect() finishes its attempt when the last connection leaves meanwhile', async () => {
    const connector = mock({});
    const connection = await connector.connect();
    const reconnecting = connector.reconnect();
    connection.dispose();
    await reconnecting;
    await pass(10_000);
    expect(connector.state).toBe('disconnected');
  });

  test('reconnect() with no connection makes one attempt, and holds nothing', async () => {
    const connector = mock({ reconnectAfterMs: backoff() }, unreachable);
    await expect(connector.reconnect()).rejects.toThrow('unreachable');
    expect(connector.state).toBe('disconnected');
  });
});

describe('idling', () => {
  test('the socket closes 10 s after the last use, which a lazy send counts as', async () => {
    const connector = mock({});
    (await connector.connect()).dispose();
    await pass(9999);
    await connector.send('x');
    await pass(9999);
    expect(connector.state).toBe('connected');
    await pass(1);
    expect(connector.state).toBe('disconnected');
  });

  test('Infinity keeps the socket, but an idle socket that is lost is not redialled', async () => {
    const connector = mock({ idleTimeoutMs: Infinity, reconnectAfterMs: backoff() });
    (await connector.connect()).dispose();
    await pass(100 * DAY);
    expect(connector.state).toBe('connected');
    connector.simulateConnectionFailure();
    expect(connector.state).toBe('disconnected');
  });
});

describe('the heartbeat', () => {
  const silent = { echo: false, heartbeatIntervalMs: 1000, heartbeatTimeoutMs: 500, reconnectAttempts: 1 };

  test('is off by default, and every 30 s once a payload is set', async () => {
    const [plain, beating] = [mock({}), mock({ heartbeatPayload: () => 'ping' })];
    await Promise.all([plain.connect(), beating.connect()]);
    await pass(90_000);
    expect([plain.sent, beating.sent]).toEqual([[], ['ping', 'ping', 'ping']]);
  });

  test('finds a dead link exactly interval + timeout after the last frame', async () => {
    const connector = mock(silent);
    await connector.connect();
    await pass(300);
    connector.simulateMessage('last');
    await pass(1499);
    expect(connector.state).toBe('connected');
    await pass(1);
    expect(connector.state).toBe('reconnecting');
  });

  test('sends nothing while data flows', async () => {
    const connector = mock(silent);
    await connector.connect();
    for (let count = 0; count < 20; count++) await pass(900).then(() => connector.simulateMessage('data'));
    expect([connector.state, connector.sent]).toEqual(['connected', []]);
  });

  test('keeps replies to the default payload from message$, however far behind the data they lag', async () => {
    const connector = mock(silent);
    const seen = record((await connector.connect()).message$);
    for (const data of ['a', 'b']) await pass(1400).then(() => connector.simulateMessage(data));
    const beats = connector.sent.map((frame) => JSON.parse(frame as string));
    for (const { ref } of beats) connector.simulateMessage(JSON.stringify({ event: 'phx_reply', ref }));
    connector.simulateMessage('{"event":"heartbeat","ref":"theirs"}');
    expect(beats).toEqual(range(2).map(() => ({ event: 'heartbeat', ref: expect.any(String) })));
    expect(beats[0].ref).not.toBe(beats[1].ref);
    expect(seen.values).toEqual(['a', 'b', '{"event":"heartbeat","ref":"theirs"}']);
    expect(connector.state).toBe('connected');
  });

  test.each([
    ['interval', 500],
    ['timeout', 1200],
  ])(
    'when the %s timer fires a minute late, a healthy link is probed and a dead one found',
    async (_timer, sleepAt) => {
      const [healthy, dead] = [mock(silent), mock(silent)];
      await Promise.all([healthy.connect(), dead.connect()]);
      await pass(sleepAt);
      const sentBefore = healthy.sent.length;
      jest.setSystemTime(Date.now() + 60_000);
      await pass(500);
      expect(healthy.sent).toHaveLength(sentBefore + 1);
      healthy.simulateMessage('alive');
      await pass(500);
      expect([healthy.state, dead.state]).toEqual(['connected', 'reconnecting']);
    },
  );

  test('a clock that is set back does not stall it', async () => {
    const connector = mock(silent);
    await connector.connect();
    connector.simulateMessage('last');
    jest.setSystemTime(Date.now() - DAY);
    await pass(2500);
    expect(connector.state).toBe('reconnecting');
  });

  test('callbacks that throw are reported, and harm neither the link nor the frame', async () => {
    const broken = () => JSON.parse('{');
    const connector = mock({ ...silent, heartbeatPayload: broken, isHeartbeatReply: broken, logger: broken });
    const [seen, errors] = [record((await connector.connect()).message$), record(connector.error$)];
    await pass(1900);
    connector.simulateMessage('data');
    expect(errors.values).toMatchObject([{ code: 'ENCODE_FAILED' }, { code: 'DECODE_FAILED' }]);
    expect([connector.state, seen.values]).toEqual(['connected', ['data']]);
  });
});
