import fc from 'fast-check';
import { multiplex } from 'rx-socket-connector';
import { MockWebSocketConnector } from 'rx-socket-connector/mock';
import { retry, take } from 'rxjs';
import { pass } from '../../../../test/support/fakeTime.js';
import { withMocks } from '../../../../test/support/pair.js';
import { record } from '../../../../test/support/waiting.js';

const { scripted } = withMocks();
const protocol = {
  key: (message: any) => message.topic,
  subscribe: (sub: string) => ({ sub }),
  unsubscribe: (unsub: string) => ({ unsub }),
};

test('two subscribers and three reconnects: one subscribe message a socket, and each value once each', async () => {
  const { mock, receive, takeSent } = scripted({ reconnectAfterMs: () => 100 });
  let built = 0;
  const topic = multiplex(mock, { ...protocol, subscribe: (sub): any => ({ sub, nonce: ++built }) });
  const seen = [record(topic('BTC')), record(topic('BTC'))];
  for (const n of [1, 2, 3, 4]) {
    await pass(100);
    expect(takeSent()).toEqual([{ sub: 'BTC', nonce: n }]);
    for (const value of [{ topic: 'BTC', n }, { topic: 'ETH' }, null, 42, [], 'junk']) receive(value);
    if (n < 4) mock.simulateConnectionFailure();
  }
  for (const { values } of seen) expect(values.map(({ n }: any) => n)).toEqual([1, 2, 3, 4]);
  seen[0].stop();
  expect(takeSent()).toEqual([]);
  seen[1].stop();
  expect(takeSent()).toEqual([{ unsub: 'BTC' }]);
  await pass();
  expect(mock.activeVirtualConnections).toBe(0);
});

test('a topic errors with the cause when retries run out, and retry() dials again', async () => {
  const { mock, takeSent } = scripted({ autoOpen: false });
  const topic = multiplex(mock, protocol);
  const [plain, retried] = [record(topic('a')), record(topic('b').pipe(retry()))];
  mock.simulateConnectionFailure(new Error('unreachable'));
  expect(plain.error).toMatchObject({ code: 'CONNECT_FAILED', message: 'unreachable' });
  mock.simulateOpen();
  expect([takeSent(), retried.error]).toEqual([[{ sub: 'b' }], undefined]);
});

test('over a connection, topics outlive a lost socket and are unsubscribed and completed with the connection', async () => {
  const { mock, takeSent } = scripted();
  const connection = await mock.connect();
  const seen = record(multiplex(connection, protocol)('a'));
  mock.simulateConnectionFailure();
  await mock.reconnect();
  connection.dispose();
  expect([takeSent(), seen.completed]).toEqual([[{ sub: 'a' }, { sub: 'a' }, { unsub: 'a' }], true]);
});

test("replay gives a late subscriber a live topic's last values, and forgets them with the topic", async () => {
  const { mock, receive } = scripted();
  const topic = multiplex<unknown, any>(mock, { key: protocol.key, replay: 2 });
  const first = record(topic('a'));
  await pass();
  for (const n of [1, 2, 3]) receive({ topic: 'a', n });
  expect(record(topic('a').pipe(take(2))).values.map(({ n }) => n)).toEqual([2, 3]);
  first.stop();
  expect([record(topic('a')).values, mock.sent]).toEqual([[], []]);
});

test('a subscribe message that cannot be built or sent fails that topic alone', async () => {
  const { mock, takeSent } = scripted();
  const topic = multiplex(mock, { key: protocol.key, subscribe: (key) => (key === 'big' ? 1n : JSON.parse(key)) });
  const seen = ['{', 'big', '1'].map((key) => record(topic(key)));
  await pass();
  expect(seen.map(({ error }) => error?.code ?? error?.name)).toEqual(['SyntaxError', 'ENCODE_FAILED', undefined]);
  expect(takeSent()).toEqual([1]);
});

test('__proto__ and constructor are topics like any other', async () => {
  const { mock, receive } = scripted();
  const seen = record(multiplex(mock, protocol)('__proto__'));
  await pass();
  for (const topic of ['constructor', '__proto__']) receive({ topic });
  expect(seen.values).toEqual([{ topic: '__proto__' }]);
});

test("whatever the order of joins, leaves, stalls and drops, each socket's server knows exactly what is wanted", async () => {
  const kind = fc.constantFrom('join', 'join', 'leave', 'drop', 'reconnect', 'stall', 'flow', 'wait');
  const steps = fc.array(fc.record({ kind, pick: fc.nat(5), inEmission: fc.boolean() }), {
    maxLength: 40,
    size: 'max',
  });
  const property = fc.asyncProperty(steps, async (steps) => {
    let server = { known: new Set<string>(), writable: true, drain: () => undefined };
    const faults: unknown[] = [];
    const mock = new (class extends MockWebSocketConnector {
      protected override openSocket(target: any, events: any) {
        const socket = super.openSocket(target, events);
        const end = (server = { known: new Set(), writable: true, drain: events.drain });
        const send = (frame: any) => {
          const { sub, unsub } = JSON.parse(frame);
          if (sub ? end.known.has(sub) : !end.known.delete(unsub)) faults.push(frame);
          if (sub) end.known.add(sub);
        };
        return Object.create(null, {
          writable: { get: () => end.writable },
          send: { value: send },
          close: { value: socket.close.bind(socket) },
          drop: { value: socket.drop.bind(socket) },
        });
      }
    })(undefined, { reconnectAfterMs: () => 100 });
    const topic = multiplex(mock, protocol);
    const joined: [string, () => void][] = [];
    const deferred: (() => unknown)[] = [];
    mock.state$.subscribe(() => deferred.shift()?.());
    const actions = {
      join: (pick: number) => joined.push([`t${pick % 3}`, record(topic(`t${pick % 3}`)).stop]),
      leave: (pick: number) => joined.splice(pick % joined.length, 1)[0]?.[1](),
      drop: () => mock.simulateConnectionFailure(),
      reconnect: () => void mock.reconnect(),
      stall: () => (server.writable = false),
      flow: () => ((server.writable = true), server.drain()),
    };
    for (const { kind, pick, inEmission } of steps) {
      if (kind === 'wait') await pass(pick * 25);
      else if (inEmission) deferred.push(() => actions[kind](pick));
      else actions[kind](pick);
    }
    deferred.length = 0;
    await pass(100);
    actions.flow();
    await pass();
    if (mock.state === 'connected' || joined.length) expect(server.known).toEqual(new Set(joined.map(([key]) => key)));
    expect([faults, mock.activeVirtualConnections]).toEqual([[], joined.length ? 1 : 0]);
    await mock.disposeAsync();
  });
  await fc.assert(property, { seed: 1, numRuns: 1000 });
});
