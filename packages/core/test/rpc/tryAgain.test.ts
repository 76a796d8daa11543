import { backoff, deduplicate, RpcError, SocketError, stagedLogin, withCursor } from 'rx-socket-connector';
import { concat, NEVER, of, throwError } from 'rxjs';
import { pass } from '../../../../test/support/fakeTime.js';
import { createPeer, never, untilAborted, withMocks } from '../../../../test/support/pair.js';
import { failureOf, range, record, track } from '../../../../test/support/waiting.js';

const { pair, scripted } = withMocks();
const jsonrpc = '2.0';
const later = (retryAfterMs = 500) => new RpcError(1, 'Later', undefined, { retryAfterMs });
const refusal = ({ id }: any, retryAfterMs: unknown = 500) => ({
  jsonrpc,
  id,
  error: { code: 1, message: 'Later', retryAfterMs },
});
const methods = (sent: any[]) => sent.map(({ method }) => method);
const context = (messageId: string, identity?: unknown) => ({ messageId, identity, method: 'add' }) as any;

test('a call rejects with the wait, and is not repeated', async () => {
  const handler = jest.fn(() => Promise.reject(later()));
  const { peer } = pair((server) => server.perform('x', handler));
  expect(await failureOf(peer.call('x'))).toMatchObject({ code: 1, retryAfterMs: 500 });
  await pass(5000);
  expect(handler).toHaveBeenCalledTimes(1);
});

test('a handler that rethrows what it received does not pass the wait on', async () => {
  const origin = pair((server) => server.perform(() => Promise.reject(later())));
  const run = jest.fn(() => origin.peer.call('x'));
  const once = deduplicate(run);
  const { peer } = pair((server) => server.perform('x', once));
  for (const attempt of [1, 2]) {
    const { code, retryAfterMs } = await failureOf(peer.enqueue('x', [attempt], { id: 'a' }));
    expect([code, retryAfterMs, run.mock.calls.length]).toEqual([1, undefined, 1]);
  }
});

test.each([-1, NaN, Infinity, '5', null])(
  'a wait of %p is refused here, and ignored from the far end',
  async (wait: any) => {
    expect(() => later(wait)).toThrow('retryAfterMs');
    const { mock, takeSent, receive } = scripted();
    const call = track(createPeer(mock).enqueue('x'));
    await pass();
    receive(refusal(takeSent()[0], wait));
    await pass();
    expect(call.error.code).toBe(1);
  },
);

describe('enqueue', () => {
  async function sending(...names: string[]) {
    const far = scripted({ reconnectAfterMs: () => 10 });
    const peer = createPeer(far.mock);
    const calls = names.map((name) => track(peer.enqueue(name)));
    await pass();
    return { ...far, peer, calls, sent: far.takeSent() };
  }

  test('sends it again after the wait, and holds back what follows until it is through', async () => {
    const { peer, sent, ask, takeSent } = await sending('a');
    await ask(refusal(sent[0]));
    track(peer.enqueue('b'));
    await pass(499);
    expect(takeSent()).toEqual([]);
    await pass(1);
    expect(takeSent()).toEqual(sent);
    expect(methods(await ask({ jsonrpc, id: sent[0].id, result: 1 }))).toEqual(['b']);
  });

  test.each(['before', 'after'])('rejects if a later one is served %s the refusal', async (when) => {
    const { sent, ask, calls, takeSent } = await sending('a', 'b');
    const answers = [refusal(sent[0]), { jsonrpc, id: sent[1].id, result: 1 }];
    for (const answer of when === 'after' ? answers : answers.reverse()) {
      await ask(answer);
      await pass(5000);
      expect(takeSent()).toEqual([]);
    }
    expect(calls).toMatchObject([{ error: { code: 1, retryAfterMs: 500 } }, { value: 1 }]);
  });

  test('takes -32002 with no wait as final, as another server may mean anything by it', async () => {
    const { sent, ask, calls } = await sending('a');
    await ask({ jsonrpc, id: sent[0].id, error: { code: -32002, message: 'Resource unavailable' } });
    expect(calls[0].error.code).toBe(-32002);
  });

  test('sends none of those that are held back when a signal that they share aborts', async () => {
    const { peer, takeSent, ask } = await sending();
    const controller = new AbortController();
    track(peer.enqueue('a', [], controller));
    await pass();
    await ask(refusal(takeSent()[0]));
    for (const name of ['b', 'c']) track(peer.enqueue(name, [], controller));
    await pass(500);
    controller.abort();
    expect(methods(takeSent())).toEqual(['a', 'rpc.cancel']);
  });

  test('never spins, even if it is asked for no wait', async () => {
    const handler = jest.fn(() => Promise.reject(later(0)));
    track(pair((server) => server.perform('x', handler)).peer.enqueue('x'));
    await pass(1000);
    expect(handler.mock.calls.length).toBeGreaterThan(5);
    expect(handler.mock.calls.length).toBeLessThan(15);
  });

  test('loses nothing to a server that is too busy, and keeps its order', async () => {
    const ran: number[] = [];
    const handler = ([n]: any) => new Promise((resolve) => setTimeout(resolve, 30, ran.push(n)));
    const { peer } = pair((server) => server.perform('x', handler), { server: { maxInFlight: 3 } });
    const all = track(Promise.all(range(50).map((n) => peer.enqueue('x', [n]))));
    await pass(5000);
    expect([all.state, ran]).toEqual(['resolved', range(50)]);
  });

  test.each([100, undefined])('blames the largest frame, in bytes, for a 1009, with a retry in %p ms', async (wait) => {
    const { mock, takeSent } = scripted({ reconnectAfterMs: () => wait });
    const peer = createPeer(mock);
    const [long, heavy] = ['x'.repeat(900), '€'.repeat(500)].map((text, n) => track(peer.enqueue(`${n}`, [text])));
    await pass();
    takeSent();
    mock.simulateDisconnection(1009);
    await pass(100);
    expect(heavy.error).toMatchObject({ code: 'MESSAGE_TOO_BIG', closeCode: 1009 });
    expect([long.error?.code, methods(takeSent())]).toEqual(wait ? [undefined, ['0']] : ['CONNECTION_LOST', []]);
  });

  test('takes no blame for a larger frame of another kind, or for our own 1009', async () => {
    const { mock, receive } = scripted({ reconnectAfterMs: () => 100, maxMessageBytes: 10 });
    void mock.send('€'.repeat(500));
    const call = track(createPeer(mock).enqueue('x', ['x'.repeat(900)]));
    await pass();
    mock.simulateDisconnection(1009);
    await pass(100);
    receive('x'.repeat(11));
    await pass(100);
    expect(call.state).toBe('pending');
  });
});

test.each([true, false])('a stream with resume: %p asks again from its cursor after the wait', async (resume) => {
  const asked: unknown[] = [];
  const serve = (_: unknown, { after }: any) =>
    asked.push(after) > 1 ? NEVER : concat(of(withCursor(7, 'a')), throwError(later));
  const seen = record(pair((server) => server.performStream('s', serve)).peer.stream('s', [], { resume }));
  await pass(499);
  expect(asked).toHaveLength(1);
  await pass(1);
  expect([asked.slice(1), seen.error?.code]).toEqual(resume ? [[7], undefined] : [[], 1]);
});

describe('deduplicate', () => {
  test.each([
    ['the handler', later(), undefined],
    ['mapError', new Error('The database is down'), () => later()],
  ])('forgets a run for which %s says "try again"', async (_who, error, mapError) => {
    const once = deduplicate(jest.fn().mockRejectedValueOnce(error).mockResolvedValue('saved'));
    const call = track(pair((server) => server.perform('x', once), { server: { mapError } }).peer.enqueue('x'));
    await pass(500);
    expect(call.value).toBe('saved');
  });

  test.each([0, 50])(
    'forgets a run that rejects %i ms after a cancel, even for a repeat that has come by then',
    async (ms) => {
      let runs = 0;
      const unwind = (error: unknown) => new Promise((_, reject) => setTimeout(reject, ms, error));
      const once = deduplicate((_params, { signal }) => (runs++ ? 'saved' : untilAborted(signal).catch(unwind)));
      const { client, peer } = pair((server) => server.perform('x', once));
      track(peer.enqueue('x', [], { id: 'a' }));
      await pass();
      peer.dispose();
      await pass(10);
      const call = track(createPeer(client).enqueue('x', [], { id: 'a' }));
      await pass(50);
      expect(call.value).toBe('saved');
    },
  );

  class User {
    readonly role = 'member';
    readonly #name: string;
    constructor(name: string) {
      this.#name = name;
    }
    get name() {
      return this.#name;
    }
  }

  test.each([
    ['private fields', (name: string) => new User(name)],
    ['a Map', (name: string) => ({ claims: new Map([['sub', name]]) })],
    ['a Set', (name: string) => new Set([name])],
    ['a bigint', (name: string) => BigInt(name.charCodeAt(0))],
  ])('tells identities apart by %s, and knows each again', async (_what, identityOf) => {
    let runs = 0;
    const once = deduplicate(() => ++runs);
    expect(await Promise.all(['ann', 'bob', 'ann'].map((name) => once([], context('a', identityOf(name)))))).toEqual([
      1, 2, 1,
    ]);
  });

  test.each([[new (class {})()], [() => 'ann'], [{ name: () => 'ann' }], [Symbol('ann')]])(
    'asks for a key where the identity, %p, shows nothing',
    (identity) => expect(() => deduplicate(() => 0)([], context('a', identity))).toThrow("deduplicate's key"),
  );

  test.each([
    ['number', 100_000, ''],
    ['size', 80, 'x'.repeat(2 ** 20)],
  ])('bounds the %s of its runs, and says "try again" past that', (_what, count, text) => {
    const once = deduplicate(never);
    for (const n of range(count)) void once([text], context(`${n}`));
    expect(() => once([], context('more'))).toThrow(expect.objectContaining({ code: -32002, retryAfterMs: 100 }));
  });

  const text = 'x'.repeat(2 ** 20);
  test.each([
    ['text', text],
    [
      'an instance',
      new (class {
        rows = [{ text }];
      })(),
    ],
    ['what toJSON gives', { toJSON: () => [text] }],
  ])('bounds the size of what it remembers, be that %s', async (_what, result) => {
    const run = jest.fn(() => result);
    const once = deduplicate(run);
    for (const id of [...range(40), 39, 20]) await once([], context(`${id}`));
    expect(run).toHaveBeenCalledTimes(40);
    await once([], context('0'));
    expect(run).toHaveBeenCalledTimes(41);
  });
});

describe('a login', () => {
  const handshake = stagedLogin((auth) => auth('token'));

  test('that is deferred fails the attempt with CONNECT_FAILED, and backoff() waits that long', async () => {
    const authenticate = jest.fn().mockRejectedValueOnce(later(40_000)).mockReturnValue({ identity: 'ann' });
    const { client } = pair(() => 0, {
      server: { authenticate },
      connector: { handshake, reconnectAfterMs: backoff() },
    });
    const [errors, connection] = [record(client.error$), track(client.connect())];
    await pass(39_999);
    expect(errors.values).toMatchObject([{ code: 'CONNECT_FAILED', retryAfterMs: 40_000, cause: { code: -32002 } }]);
    expect(connection.state).toBe('pending');
    await pass(501);
    expect(connection.state).toBe('resolved');
  });

  test('that throws anything else is refused and reported, whatever mapError gives', async () => {
    const outage = new Error('connect ECONNREFUSED');
    const reported: unknown[] = [];
    const { client } = pair((server) => server.error$.subscribe((error) => reported.push(error)), {
      server: { authenticate: () => Promise.reject(outage), mapError: () => later() },
      connector: { handshake, reconnectAfterMs: backoff() },
    });
    expect(await failureOf(client.connect())).toMatchObject({ code: 'AUTH_FAILED', message: 'Later' });
    expect(reported).toEqual([outage]);
  });
});

test('backoff() adds its jitter to the wait that was asked for, beyond maxMs', () => {
  const cause = new SocketError('CONNECT_FAILED', 'Later', { retryAfterMs: 5000 });
  const waits = range(50).map(() => backoff({ maxMs: 100 })(3, cause)!);
  expect(waits.filter((wait) => wait < 5000 || wait > 5100)).toEqual([]);
  expect(new Set(waits).size).toBeGreaterThan(1);
});
