import { createChannel, createRequester, jsonCodec, ReplyError, WebSocketState } from 'rx-socket-connector';
import { BehaviorSubject, Subject } from 'rxjs';
import { after, pass } from '../../../../test/support/fakeTime.js';
import { createPeer, withMocks } from '../../../../test/support/pair.js';
import { StalledMock } from '../../../../test/support/StalledMock.js';
import { failureOf, range, record, track } from '../../../../test/support/waiting.js';

const { scripted, own } = withMocks();
const byId = { replyTo: (message: any) => message.re, error: (reply: any) => reply.error };
const build = (id: unknown) => ({ id });
const codes = (...outcomes: { error: any }[]) => outcomes.map(({ error }) => error?.code);

test('a request dials, is built once the socket is open, and gets its own reply', async () => {
  const { mock, receive, takeSent } = scripted({ autoOpen: false });
  const request = createRequester(mock, byId);
  const built: string[] = [];
  const replies = range(3).map(() => request((id) => (built.push(mock.state), { id })));
  expect([built, mock.activeVirtualConnections]).toEqual([[], 1]);
  mock.simulateOpen();
  const [a, b, c] = takeSent().map(({ id }) => id);
  for (const message of [null, 'junk', { re: 'nothing' }, { re: c }, { re: `${a}` }, { re: b }, { re: b }])
    receive(message);
  expect(await Promise.all(replies)).toEqual([{ re: `${a}` }, { re: b }, { re: c }]);
  expect([built, b - a, c - b, mock.activeVirtualConnections]).toEqual([Array(3).fill('connected'), 1, 1, 0]);
});

test("ids rise on the wire, beside RPC's and when one request is made while another is built", async () => {
  const { mock, takeSent } = scripted();
  const request = createRequester(mock, { ...byId, timeoutMs: 10 });
  track(request((id) => (track(request(build)), { id })));
  track(createPeer(mock).call('first'));
  await pass(10);
  const ids = takeSent().map(({ id }) => id);
  expect(ids).toEqual(range(3).map((n) => ids[0] + n));
});

test('nextId names requests, and an id that is given is used in its place, 0 and the empty string too', async () => {
  const { mock, receive, takeSent } = scripted();
  let last = 0;
  const request = createRequester(mock, { ...byId, nextId: () => `r${++last}` });
  const replies = [request(build, { id: 0 }), request(build), request(build, { id: '' })];
  await pass();
  expect(takeSent()).toEqual([{ id: 0 }, { id: 'r1' }, { id: '' }]);
  for (const re of ['', 'r1', '0']) receive({ re });
  expect(await Promise.all(replies)).toEqual([{ re: '0' }, { re: 'r1' }, { re: '' }]);
});

test('an error rejects as it is if it is an Error, and otherwise as the data of a ReplyError', async () => {
  const { mock, receive } = scripted();
  const mine = new RangeError('mine');
  const error = (reply: any) => (reply.mine ? mine : reply.throws ? reply.no.such : reply.error);
  const request = createRequester(mock, { replyTo: () => true, error });
  const refusals = ['no', 7, { name: 'Denied', message: 'nope' }, [{ message: 'first' }], true];
  const replies = [{ mine: true }, { throws: true }, ...refusals.map((error) => ({ error }))];
  const failures = replies.map(() => failureOf(request(build)));
  await pass();
  replies.forEach(receive);
  const [first, second, ...rest] = await Promise.all(failures);
  expect([first, second.name]).toEqual([mine, 'TypeError']);
  expect(rest.map((error) => error instanceof ReplyError && error.data)).toEqual(refusals);
  expect(rest.map(({ message }) => message)).toEqual(['no', '7', 'nope', 'first', 'The server answered with an error']);
});

describe.each([
  ['equal ids', 'same', { id: 'same' }],
  ['replies with no id', true, {}],
])('with %s', (_title, re, options) => {
  test('an abandoned request keeps its place, and holds no socket open', async () => {
    const { mock, receive } = scripted();
    const request = createRequester(mock, byId);
    const late = range(2).map(() => track(request(build, { ...options, timeoutMs: 10 })));
    await pass(10);
    expect([...codes(...late), mock.activeVirtualConnections]).toEqual(['TIMEOUT', 'TIMEOUT', 0]);
    receive({ re, n: 1 });
    const next = request(build, options);
    for (const n of [2, 3]) receive({ re, n });
    expect(await next).toEqual({ re, n: 3 });
  });

  test('its place ends with its socket', async () => {
    const { mock, receive } = scripted({ idleTimeoutMs: 50 });
    const request = createRequester(mock, byId);
    track(request(build, { ...options, timeoutMs: 10 }));
    await pass(100);
    expect(mock.state).toBe('disconnected');
    const next = request(build, options);
    await pass();
    receive({ re });
    expect(await next).toEqual({ re });
  });

  test('one that is abandoned in the send buffer is never sent, and has no place', async () => {
    const mock = own(new StalledMock(undefined, { echo: false }));
    const request = createRequester(mock, byId);
    const controller = new AbortController();
    const [first, second] = [controller.signal, undefined].map((signal, n) =>
      track(request(() => n, { ...options, signal })),
    );
    await pass();
    mock.simulateMessage(JSON.stringify({ re, early: true }));
    controller.abort('stop');
    mock.flow();
    mock.simulateMessage(JSON.stringify({ re }));
    await pass();
    expect([mock.sent, first.error, second.value]).toEqual([['1'], 'stop', { re }]);
  });

  test('one that cannot be built or encoded fails alone, and has no place', async () => {
    const { mock, receive } = scripted();
    const request = createRequester(mock, byId);
    const outcomes = [() => JSON.parse('{'), () => 1n, build].map((make) => track(request(make, options)));
    mock.simulateOpen();
    receive({ re });
    await pass();
    expect(outcomes.map(({ error, value }) => value ?? error.code ?? error.name)).toEqual([
      'SyntaxError',
      'ENCODE_FAILED',
      { re },
    ]);
  });
});

test('requests that are abandoned before the socket opens, or during a slow encode, are never sent', async () => {
  const { mock } = scripted();
  const codec = { ...jsonCodec, encode: (value: unknown) => after(5, JSON.stringify(value)) };
  const request = createRequester(createChannel(mock, { codec }), byId);
  const never = jest.fn();
  const controller = new AbortController();
  const outcomes = [
    track(request(never, controller)),
    track(request(never, controller)),
    track(request(build, { timeoutMs: 2 })),
  ];
  controller.abort('stop');
  outcomes.push(track(request(never, controller)));
  await pass(10);
  expect([mock.sent, never.mock.calls]).toEqual([[], []]);
  expect(outcomes.map(({ error }) => error.code ?? error)).toEqual(['stop', 'stop', 'TIMEOUT', 'stop']);
});

test('a drop fails what was sent, with its cause, and never repeats it; what is made meanwhile waits', async () => {
  const { mock, receive, takeSent } = scripted({ reconnectAfterMs: () => 100 });
  const request = createRequester(mock, { replyTo: () => true });
  const lost = track(request(() => 'lost'));
  await pass();
  mock.simulateDisconnection(4001, 'bye');
  const next = request(() => 'next');
  await pass(100);
  receive(1);
  expect([takeSent(), await next]).toEqual([['lost', 'next'], 1]);
  expect(lost.error).toMatchObject({ code: 'CONNECTION_LOST', closeCode: 4001 });
});

test.each([
  ['CONNECT_FAILED', (mock: any) => mock.simulateConnectionFailure()],
  ['CONNECTION_LOST', (mock: any) => mock.disconnect()],
  ['RESET', (mock: any) => (mock.reset(), mock.reconnect(), mock.simulateOpen())],
  ['DISPOSED', (mock: any) => mock.disposeAsync()],
])('a request that waits for a socket fails with %s', async (code, end) => {
  const { mock } = scripted({ autoOpen: false });
  const waiting = failureOf(createRequester(mock, byId)(build));
  end(mock);
  expect([(await waiting).code, mock.sent]).toEqual([code, []]);
});

test('after disconnect(), or over a disposed connection, a request rejects at once', async () => {
  const { mock } = scripted();
  const connection = await mock.connect();
  const overConnection = createRequester(connection, byId);
  const outcomes = [track(overConnection(build))];
  connection.dispose();
  outcomes.push(track(overConnection(build)));
  await mock.disconnect();
  outcomes.push(track(createRequester(mock, byId)(build)));
  await pass();
  expect(codes(...outcomes)).toEqual(['DISPOSED', 'DISPOSED', 'CONNECTION_LOST']);
});

test('in a handshake, what follows the reply is left for the application', async () => {
  const { mock, receive } = scripted({
    handshake: async (connection) => void (await createRequester(connection, { replyTo: () => true })(build)),
  });
  const seen = record(mock.message$);
  await pass();
  for (const message of [1, 2]) receive(message);
  await pass();
  expect(seen.values).toEqual(['2']);
});

test("it works over a user's own link, even one that answers inside send()", async () => {
  const message$ = new Subject<unknown>();
  const send = async ({ id }: any) => message$.next({ re: id });
  const request = createRequester({ message$, send, state$: new BehaviorSubject(WebSocketState.Connected) }, byId);
  expect([await request(build, { id: 1 }), message$.observed]).toEqual([{ re: 1 }, false]);
});

test('a socket that leaves over 250,000 abandoned requests unanswered is dropped', async () => {
  const { mock } = scripted();
  await mock.connect();
  const errors = record(mock.error$).values;
  const request = createRequester(mock, byId);
  for (const count of [250_000, 1]) {
    expect(errors).toEqual([]);
    const controller = new AbortController();
    for (let n = 0; n < count; n++) request(build, controller).catch(build);
    controller.abort('stop');
  }
  expect(errors).toMatchObject([{ message: expect.stringContaining('250000 abandoned requests') }]);
});

test('a wrong option or argument is a TypeError or RangeError that names it', async () => {
  const { mock } = scripted();
  for (const name of ['replyTo', 'error', 'nextId', 'timeoutMs']) {
    expect(() => createRequester(mock, { ...byId, [name]: 'x' })).toThrow(`${name} must be`);
  }
  const request: any = createRequester(mock, { ...byId, nextId: (): any => ({}) });
  const calls = [request({}), request(build, { id: {} }), request(build, { timeoutMs: 0 }), request(build)];
  const names = (await Promise.all(calls.map(failureOf))).map(({ message }) => message.split(' must')[0]);
  expect([names, mock.sent]).toEqual([['The request', 'id', 'timeoutMs', "nextId's result"], []]);
});

test("over a user's own link the first request dials, and one that is aborted while it waits is never sent", async () => {
  const { mock, takeSent, receive } = scripted({ sendRate: { messages: 1, perMs: 100 } });
  const channel = createChannel(mock);
  const link = { message$: channel.message$, state$: channel.state$, send: channel.send.bind(channel) };
  const request = createRequester<unknown, any>(link, { replyTo: (id) => id });
  const controller = new AbortController();
  const first = request((id) => id, { id: 1 });
  const second = failureOf(request((id) => id, { id: 2, signal: controller.signal }));
  await pass(50);
  controller.abort('no');
  receive(1);
  await pass(200);
  expect([await first, await second, takeSent()]).toEqual([1, 'no', [1]]);
});
