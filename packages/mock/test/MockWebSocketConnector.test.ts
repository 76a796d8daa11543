import { createMockPair, MockWebSocketConnector } from 'rx-socket-connector/mock';
import { of } from 'rxjs';
import { TestScheduler } from 'rxjs/testing';
import { pass, underFakeTime } from '../../../test/support/fakeTime.js';
import { record, track } from '../../../test/support/waiting.js';

const own = underFakeTime();

test('it connects and echoes with no timer, and never inside send()', async () => {
  const mock = own(new MockWebSocketConnector());
  const connection = await mock.connect();
  const [seen, sent] = [record(connection.message$), record(mock.sent$)];
  const sending = connection.send('hi');
  expect([seen.values, mock.sent, sent.values]).toEqual([[], ['hi'], ['hi']]);
  await sending;
  expect(seen.values).toEqual(['hi']);
  expect(jest.getTimerCount()).toBe(0);
  await mock.disposeAsync();
  expect(sent.completed).toBe(true);
});

test('without autoOpen it waits for simulateOpen(), which acts at once', async () => {
  const mock = own(new MockWebSocketConnector('/relative', { autoOpen: false }));
  const connecting = track(mock.connect());
  await pass(100);
  expect(connecting.state).toBe('pending');
  mock.simulateOpen();
  expect(mock.state).toBe('connected');
});

test('without a socket the simulate methods do nothing', async () => {
  const mock = own(new MockWebSocketConnector());
  const [states, errors] = [record(mock.state$), record(mock.error$)];
  mock.simulateOpen();
  mock.simulateMessage('x');
  mock.simulateError(new Error('x'));
  mock.simulateDisconnection();
  mock.simulateConnectionFailure();
  await pass();
  expect([states.values, errors.values]).toEqual([['disconnected'], []]);
});

test('simulateError passes on the same object, and the socket stays up', async () => {
  const mock = own(new MockWebSocketConnector());
  await mock.connect();
  const [errors, error] = [record(mock.error$), new Error('odd, at /path?with=query')];
  mock.simulateError(error);
  expect(errors.values[0]).toBe(error);
  expect(mock.state).toBe('connected');
});

test('simulateConnectionFailure reports one failure, and closes abnormally', async () => {
  const mock = own(new MockWebSocketConnector());
  await mock.connect();
  const [errors, statuses] = [record(mock.error$), record(mock.status$)];
  mock.simulateConnectionFailure();
  expect(errors.values).toMatchObject([{ message: 'Network failure', code: 'CONNECTION_LOST' }]);
  expect(statuses.values.at(-1)).toMatchObject({ state: 'disconnected', lastClose: { code: 1006 } });
});

test('simulateMessage delivers any bytes as a plain copy', async () => {
  const mock = own(new MockWebSocketConnector());
  const seen = record((await mock.connect()).message$);
  const bytes = Buffer.from([1, 2]);
  mock.simulateMessage(bytes);
  bytes.fill(0);
  expect(seen.values).toStrictEqual([new Uint8Array([1, 2])]);
  expect(() => mock.simulateMessage({} as any)).toThrow('must be a string');
});

test('a frame for a socket that is not open yet is dropped, and the logger says what to do', () => {
  const logger = jest.fn();
  const mock = own(new MockWebSocketConnector(undefined, { logger }));
  const seen = record(mock.message$);
  mock.simulateMessage('early');
  expect(logger).toHaveBeenLastCalledWith('error', expect.stringMatching(/dropped.*call simulateOpen\(\) first/));
  mock.simulateOpen();
  mock.simulateMessage('in time');
  expect(seen.values).toEqual(['in time']);
});

test('it works in a marble test', () => {
  const mock = own(new MockWebSocketConnector());
  new TestScheduler((actual, expected) => expect(actual).toEqual(expected)).run(({ cold, expectObservable }) => {
    expectObservable(mock.message$, '^-----!').toBe('--a-b');
    cold('-o').subscribe(() => mock.simulateOpen());
    cold('--a-b').subscribe((frame) => mock.simulateMessage(frame));
  });
});

test.each([
  'mock://test',
  'test',
  new URL('x-app:feed'),
  () => 'mock://test',
  async () => 'mock://test',
  () => of('mock://test'),
  of('mock://test'),
])('it takes the URL %s', async (url) => {
  const mock = own(new MockWebSocketConnector(url));
  await mock.connect();
  expect(mock.state).toBe('connected');
});

describe('createMockPair', () => {
  test('each socket has a server end, which talks, answers heartbeats, and is disposed with it', async () => {
    const { client, accepted$ } = createMockPair({ heartbeatIntervalMs: 100, reconnectAttempts: 1 });
    const ends = record(accepted$);
    const heard: unknown[] = [];
    accepted$.subscribe((end) => {
      end.message$.subscribe((frame) => heard.push(frame));
      void end.send('greeting');
    });
    void own(client).send('early');
    const seen = record((await client.connect()).message$);
    await pass(60_000);
    expect([seen.values, heard, ends.values.length]).toEqual([['greeting'], ['early'], 1]);

    client.simulateConnectionFailure();
    await pass(1000);
    expect(ends.values.map(({ state }) => state)).toEqual(['disposed', 'connected']);
  });

  test("the server end's last words and close code reach the client", async () => {
    const { client, accepted$ } = createMockPair();
    const [ends, seen] = [record(accepted$), record(own(client).message$)];
    await pass();
    void ends.values[0].send('bye');
    await ends.values[0].disconnect(4001, 'kicked');
    await pass();
    expect(seen).toMatchObject({ values: ['bye'], error: { closeCode: 4001, closeReason: 'kicked' } });
    expect(ends.values[0].state).toBe('disposed');
  });
});
