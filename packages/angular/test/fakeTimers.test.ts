// In a page, repeating timers are set again from a real message event. Tests with a fake clock must not notice that.
import 'zone.js/node';
import 'zone.js/plugins/proxy';
import 'zone.js/plugins/fake-async-test';
import { MockWebSocketConnector } from 'rx-socket-connector/mock';
import { nextTask } from '../../../test/support/waiting.js';

const keepAlive = { echo: false, keepAliveMs: 1000, heartbeatPayload: () => 'ping', heartbeatIntervalMs: Infinity };
const heartbeat = { echo: false, heartbeatIntervalMs: 1000, heartbeatTimeoutMs: 500 };

beforeEach(() => void Object.assign(globalThis, { document: { visibilityState: 'hidden' } }));
afterEach(() => {
  Reflect.deleteProperty(globalThis, 'document');
  jest.useRealTimers();
});

test("keep-alives follow Jest's fake clock, whether or not real tasks run between its steps", async () => {
  jest.useFakeTimers();
  const mock = new MockWebSocketConnector(undefined, keepAlive);
  await mock.connect();
  jest.advanceTimersByTime(3400);
  expect(mock.sent).toHaveLength(3);
  await nextTask();
  jest.advanceTimersByTime(599);
  expect(mock.sent).toHaveLength(3);
  jest.advanceTimersByTime(1);
  expect(mock.sent).toHaveLength(4);

  await mock.disposeAsync();
  await nextTask();
  jest.advanceTimersByTime(1);
  expect(jest.getTimerCount()).toBe(0);
});

test("keep-alives and heartbeats follow fakeAsync's clock", async () => {
  // Angular's fakeAsync() and tick() are thin wrappers around these.
  const zone = (globalThis as any).Zone;
  const { fakeAsync, tick } = zone[zone.__symbol__('fakeAsyncTest')];
  const scenario = fakeAsync(() => {
    const keptAlive = new MockWebSocketConnector(undefined, keepAlive);
    const watched = new MockWebSocketConnector(undefined, heartbeat);
    for (const mock of [keptAlive, watched]) void mock.connect();
    tick(1499);
    expect([watched.sent.length, watched.state]).toEqual([1, 'connected']);
    tick(1);
    expect(watched.state).toBe('disconnected');
    tick(3500);
    expect(keptAlive.sent).toHaveLength(5);
    for (const mock of [keptAlive, watched]) void mock.disposeAsync();
    tick(1);
  });
  zone.current.fork(new zone.ProxyZoneSpec()).run(scenario);
  await nextTask();
});
