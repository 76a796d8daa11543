// How channels, topics and RPC treat the link underneath them.
import { createChannel, multiplex, WebSocketConnectorBase } from 'rx-socket-connector';
import { config, firstValueFrom, map, shareReplay } from 'rxjs';
import { pass } from '../../../../test/support/fakeTime.js';
import { createPeer, withMocks } from '../../../../test/support/pair.js';
import { record } from '../../../../test/support/waiting.js';

const { own, scripted } = withMocks();

test("a topic that ends on a message replayed by the user's link releases that link", async () => {
  const { mock, receive } = scripted({ reconnectAfterMs: () => 20 });
  const channel = createChannel<any, any>(mock);
  const message$ = channel.message$.pipe(shareReplay({ bufferSize: 1, refCount: true }));
  const link = { message$, state$: channel.state$, send: (value: unknown) => channel.send(value) };
  const other = record(message$);
  await pass();
  receive({ topic: 'a' });
  void mock.reconnect();
  expect(await firstValueFrom(multiplex<any, any>(link, { key: ({ topic }) => topic })('a'))).toEqual({ topic: 'a' });
  other.stop();
  expect(mock.activeVirtualConnections).toBe(0);
});

test("a channel reads a connection's message$ even if that has been replaced", async () => {
  const { mock, receive } = scripted();
  const connection = await mock.connect();
  const value = connection.message$.pipe(map((frame) => frame.slice(2)));
  Object.defineProperty(connection, 'message$', { value });
  const seen = record(createChannel(connection).message$);
  receive('42{"a":1}');
  expect(seen.values).toEqual([{ a: 1 }]);
});

test("a teardown that throws does not keep a frame from a connection's other users", async () => {
  const unhandled = (config.onUnhandledError = jest.fn());
  const { mock } = scripted();
  const connection = await mock.connect();
  const subscription = createPeer(connection).call$('a').subscribe();
  subscription.add(() => {
    throw new Error('teardown');
  });
  const later = [connection, mock].map(({ message$ }) => record(message$));
  (await mock.expectCall('a')).respond(1);
  await pass(1);
  config.onUnhandledError = null;
  expect([...later.map(({ values }) => values.length), unhandled.mock.calls.length]).toEqual([1, 1, 1]);
});

test('subscribing to a channel that is about to fail does not start another attempt', async () => {
  const { mock } = scripted();
  const channel = createChannel(mock);
  let late: ReturnType<typeof record> | undefined;
  mock.message$.subscribe({ error: () => (late = record(channel.message$)) });
  record(channel.message$);
  await pass();
  const states = record(mock.state$);
  mock.simulateConnectionFailure();
  await pass();
  expect([states.values, late?.error.code]).toEqual([['connected', 'disconnected'], 'CONNECTION_LOST']);
});

test("an attempt that fails synchronously under the user's link is reported once", async () => {
  class Failing extends WebSocketConnectorBase {
    protected openSocket(): never {
      throw new Error('mixed content');
    }
  }
  const connector = own(new Failing('ws://unused'));
  const { message$, state$ } = connector;
  const peer = createPeer(createChannel({ message$, state$, send: (data) => connector.send(data) }));
  const errors = record(peer.error$);
  peer.perform('x', () => 1);
  await pass();
  expect(errors.values).toMatchObject([{ code: 'CONNECT_FAILED' }]);
});
