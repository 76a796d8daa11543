import { type Codec, createChannel, jsonCodec, multiplex, notifyAll, WebSocketState } from 'rx-socket-connector';
import { MockWebSocketConnector } from 'rx-socket-connector/mock';
import { BehaviorSubject, of, Subject } from 'rxjs';
import { after, pass } from '../../../../test/support/fakeTime.js';
import { createPeer, never, untilAborted, withMocks } from '../../../../test/support/pair.js';
import { StalledMock } from '../../../../test/support/StalledMock.js';
import { failureOf, range, record, track } from '../../../../test/support/waiting.js';

const { own, pair, scripted } = withMocks();
const jsonrpc = '2.0';
const slowCodec: Codec = {
  encode: (value) => after(30, JSON.stringify(value)),
  decode: (frame) => after(30, jsonCodec.decode(frame)),
};
const protocol = {
  key: (m: any) => m.topic,
  subscribe: (sub: string) => ({ sub }),
  unsubscribe: (unsub: string) => ({ unsub }),
};

describe('what belongs to a socket ends with it', () => {
  test('a frame that is decoded late neither logs the next socket in nor reaches a topic', async () => {
    const { mock, receive, takeSent } = scripted({ reconnectAfterMs: () => 0 });
    const channel = createChannel(mock, { codec: slowCodec });
    const authenticate = jest.fn(() => ({ identity: 'ann' }));
    createPeer(channel, { authenticate }).perform('me', () => 'served');
    const seen = record(multiplex(channel, { key: protocol.key })('a'));
    await pass();
    receive({ jsonrpc, id: 1, method: 'rpc.auth', params: { stage: 'in' } });
    receive({ topic: 'a' });
    mock.simulateConnectionFailure();
    await pass(100);
    receive({ jsonrpc, id: 2, method: 'me' });
    await pass(100);
    expect([authenticate.mock.calls, seen.values, takeSent()]).toMatchObject([
      [],
      [],
      [{ id: 2, error: { code: -32001 } }],
    ]);
  });

  test('a call made while a lost socket still has a frame with the codec is answered', async () => {
    const { mock, receive, takeSent } = scripted();
    const peer = createPeer(createChannel(mock, { codec: { ...slowCodec, encode: jsonCodec.encode } }));
    peer.perform('x', () => 0);
    await pass();
    receive({});
    mock.simulateConnectionFailure();
    const call = track(peer.call('next'));
    await pass();
    receive({ jsonrpc, id: takeSent()[0].id, result: 1 });
    await pass(100);
    expect(call.value).toBe(1);
  });

  test.each([100, undefined])('a lost call has its close code and reason, with a retry in %p ms', async (wait) => {
    const { mock } = scripted({ reconnectAfterMs: () => wait });
    const call = track(createPeer(mock).call('save'));
    await pass();
    mock.simulateDisconnection(4403, 'token expired');
    await pass();
    expect(call.error).toMatchObject({ code: 'CONNECTION_LOST', closeCode: 4403, closeReason: 'token expired' });
  });

  test.each([
    [100, { code: 'CONNECTION_LOST', closeCode: 1006, cause: { code: 'TIMEOUT' } }],
    [undefined, { code: 'TIMEOUT' }],
  ])('a call on a link that went silent names the timeout, with a retry in %p ms', async (wait, error) => {
    const { mock } = scripted({ reconnectAfterMs: () => wait, heartbeatIntervalMs: 10, heartbeatTimeoutMs: 10 });
    const call = track(createPeer(mock).call('save'));
    await pass(20);
    expect(call.error).toMatchObject(error);
  });

  test('a resumed stream that is subscribed during disconnect() waits, even after the policy gave up', async () => {
    const { client, peer } = pair((server) => server.performStream('s', () => of(1)), {
      connector: { reconnectAfterMs: () => undefined },
    });
    await client.connect();
    client.simulateConnectionFailure();
    await client.disconnect();
    const seen = record(peer.stream('s', [], { resume: true }));
    await pass(1000);
    await client.reconnect();
    await pass();
    expect(seen).toMatchObject({ values: [1], completed: true });
  });
});

describe.each(['sync', 'async'])('disposing a connection, with a codec that is %s', (kind) => {
  test.each(['connection', 'connection peer', 'peer connection'])(
    'in the order %s, stops its work on the server',
    async (order) => {
      const feed = new Subject();
      const signals: AbortSignal[] = [];
      const { client } = pair((server) => {
        server.performStream('feed', () => feed);
        server.perform('wait', (_: unknown, { signal }) => (signals.push(signal), untilAborted(signal)));
      });
      const [connection] = await Promise.all([client.connect(), client.connect()]);
      const channel = createChannel(connection, { codec: kind === 'sync' ? jsonCodec : slowCodec });
      const things: any = { connection, peer: createPeer(channel) };
      const ends = [
        track(things.peer.call('wait')),
        ...[true, false].map((resume) => record(things.peer.stream('feed', [], { resume }))),
      ];
      record(multiplex(channel, protocol)('a'));
      await pass(100);
      for (const name of order.split(' ')) things[name].dispose();
      await pass(100);
      expect([feed.observed, signals[0].aborted, client.sent.includes('{"unsub":"a"}')]).toEqual([false, true, true]);
      expect(ends.map(({ error }) => error.code)).toEqual(['DISPOSED', 'DISPOSED', 'DISPOSED']);
    },
  );
});

test('disposing a connection withdraws its waiting call, leaves its enqueued one running, and answers its callers', async () => {
  const { mock, takeSent, ask } = scripted({ reconnectAfterMs: () => 100 });
  const [first, second] = await Promise.all(range(3).map(() => mock.connect()));
  track(createPeer(first).enqueue('post'));
  createPeer(first).perform('hang', never);
  await ask({ jsonrpc, id: 1, method: 'hang' });
  first.dispose();
  await pass();
  expect(takeSent()).toMatchObject([{ id: 1, error: { code: -32000 } }]);

  mock.simulateConnectionFailure();
  const call = track(createPeer(second).call('late'));
  second.dispose();
  await pass(100);
  expect([call.error.code, takeSent()]).toEqual(['DISPOSED', []]);
});

test('a channel that serves nothing answers only while no other on its socket does', async () => {
  const { mock, ask } = scripted();
  record(createPeer(await mock.connect()).observe());
  const serving = createPeer(mock).perform('confirm', async () => (serving.unsubscribe(), 'yes'));
  record(createPeer(await mock.connect()).observe());
  expect(await ask({ jsonrpc, id: 1, method: 'other' })).toMatchObject([{ error: { code: -32601 } }]);
  expect(await ask({ jsonrpc, id: 2, method: 'confirm' })).toEqual([{ jsonrpc, id: 2, result: 'yes' }]);
  expect((await ask({ jsonrpc, id: 3, method: 'confirm' }))[0]).toMatchObject({ error: { code: -32601 } });
});

describe('reset()', () => {
  test.each(['offline', 'online', 'encoding'])(
    'fails what is %s with RESET, and none of it is sent after',
    async (when) => {
      const { mock, takeSent } = scripted({ reconnectAfterMs: () => 60_000 });
      const channel = createChannel(mock, { codec: when === 'encoding' ? slowCodec : jsonCodec });
      const peer = createPeer(channel);
      await mock.connect();
      if (when === 'offline') mock.simulateConnectionFailure();
      const ends = [
        ...[peer.call('a'), peer.enqueue('b'), ...(when === 'online' ? [] : [peer.notify('c'), channel.send('d')])].map(
          track,
        ),
        ...[true, false].map((resume) => record(peer.stream('e', [], { resume }))),
      ];
      takeSent();
      await mock.reset();
      await mock.reconnect();
      await pass(100);
      expect([new Set(ends.map(({ error }) => error?.code)), takeSent()]).toEqual([new Set(['RESET']), []]);
    },
  );

  test('keeps connections, topics, observers and handlers, and forgets what topics replay', async () => {
    const { mock, takeSent, receive, ask } = scripted();
    const connection = await mock.connect();
    const [peer, topic] = [createPeer(connection), multiplex(connection, { ...protocol, replay: 1 })];
    peer.perform('one', () => 1);
    const [observed, first] = [record(peer.observe('news')), record(topic('a'))];
    receive({ topic: 'a', user: 'ann' });
    await mock.reset();
    expect(await failureOf(mock.send('x'))).toMatchObject({ code: 'CONNECTION_LOST' });
    await mock.reconnect();
    expect([record(topic('a')).values, takeSent()]).toEqual([[], [{ sub: 'a' }, { sub: 'a' }]]);
    receive({ jsonrpc, method: 'news', params: [1] });
    expect(await ask({ jsonrpc, id: 1, method: 'one' })).toMatchObject([{ result: 1 }]);
    expect([observed.values, first.error]).toEqual([[[1]], undefined]);
  });

  test('from inside an emission spares what is made after it', async () => {
    const { client, peer } = pair((server) => server.perform(() => 'served'));
    await client.connect();
    client.simulateConnectionFailure();
    const calls = [track(peer.enqueue('old'))];
    record(client.state$).stop();
    client.state$.subscribe(() => {
      if (calls.length > 1) return;
      void client.reset();
      void client.reconnect();
      calls.push(track(peer.enqueue('new')));
    });
    await pass();
    expect(calls).toMatchObject([{ error: { code: 'RESET' } }, { value: 'served' }]);
  });

  test('flushes nothing that waits behind a slow socket', async () => {
    const mock = own(new StalledMock());
    const sending = track((await mock.connect()).send('secret'));
    const resetting = mock.reset();
    mock.flow();
    await resetting;
    expect([sending.error.code, mock.sent]).toEqual(['RESET', []]);
  });

  test('ends a batch in the middle', async () => {
    const { mock, ask } = scripted();
    const seen: unknown[] = [];
    createPeer(mock)
      .observe('news')
      .subscribe((params) => (seen.push(params), mock.reset()));
    await ask(range(2).map((n) => ({ jsonrpc, method: 'news', params: [n] })));
    expect(seen).toEqual([[0]]);
  });

  test('drops what a loop has left unread, and what a channel has yet to decode', async () => {
    const { client, peer } = pair((server) => server.performStream('s', () => of(1, 2)));
    const late = record(createChannel(client, { codec: slowCodec }).message$);
    const reader = peer.stream('s')[Symbol.asyncIterator]();
    await reader.next();
    await client.reset();
    await pass(100);
    expect([(await failureOf(reader.next())).code, late.values]).toEqual(['RESET', []]);
  });
});

describe("a user's own link", () => {
  function bare(state$ = new BehaviorSubject(WebSocketState.Connected)) {
    const [message$, sent] = [new Subject<unknown>(), [] as any[]];
    return { message$, state$, sent, send: async (value: unknown) => void sent.push(value) };
  }

  test('carries calls and topics across a drop, and is let go of afterwards', async () => {
    const link = Object.freeze(bare());
    const peer = createPeer(link);
    const seen = record(multiplex(link, protocol)('a'));
    const [call, enqueued] = [track(peer.call('a')), track(peer.enqueue('b'))];
    link.state$.next(WebSocketState.Reconnecting);
    link.state$.next(WebSocketState.Connected);
    await pass();
    link.message$.next({ topic: 'a' });
    link.message$.next({ jsonrpc, id: link.sent[2].id, result: 1 });
    await pass();
    expect(link.sent.map(({ method, sub }) => method ?? sub).sort()).toEqual(['a', 'a', 'a', 'b', 'b']);
    expect([call.error.code, enqueued.value, seen.values.length]).toEqual(['CONNECTION_LOST', 1, 1]);
    seen.stop();
    peer.dispose();
    await pass();
    expect([link.state$.observed, link.message$.observed]).toEqual([false, false]);
  });

  test('still unsubscribes, cancels and answers as its last user leaves, through an async codec', async () => {
    const link = bare();
    const channel = createChannel(link as any, {
      codec: { encode: async (value: any) => value, decode: (frame) => frame },
    });
    record(multiplex(channel, protocol)('a')).stop();
    await pass();
    const peer = createPeer(channel);
    peer.perform('hang', never);
    track(peer.call('x'));
    link.message$.next({ jsonrpc, id: 1, method: 'hang' });
    await pass();
    peer.dispose();
    await pass();
    expect(link.sent).toMatchObject([
      { sub: 'a' },
      { unsub: 'a' },
      { method: 'x' },
      { method: 'rpc.cancel' },
      { id: 1, error: {} },
    ]);
  });

  test('hears of a reset if it wraps one of ours, and never shares the frames of a broadcast', async () => {
    const ends = [scripted(), scripted()];
    const peers = ends.map(({ mock }, token) => {
      const channel = createChannel(mock);
      const send = (body: unknown, options: any) => channel.send({ token, body }, options);
      return createPeer({ message$: channel.message$, state$: channel.state$, send });
    });
    notifyAll(peers, 'news');
    const call = track(peers[0].enqueue('pay'));
    await pass();
    expect(ends.map(({ takeSent }) => takeSent().map(({ token }) => token))).toEqual([[0, 0], [1]]);
    await ends[0].mock.reset();
    await ends[0].mock.reconnect();
    expect([call.error.code, ends[0].takeSent()]).toEqual(['RESET', []]);
  });

  test('may be a subclass that passes on only the signal, and an abandoned call is still withdrawn', async () => {
    const mock = own(
      new (class extends MockWebSocketConnector {
        override send(data: any, options?: any) {
          return super.send(data, { signal: options?.signal });
        }
      })(undefined, { echo: false, autoOpen: false }),
    );
    record(mock.message$);
    record(createPeer(mock).call$('pay')).stop();
    mock.simulateOpen();
    await pass();
    expect(mock.sent).toEqual([]);
  });

  test('may have one state that then completes', async () => {
    const link = bare(of(WebSocketState.Connected) as any);
    createPeer(link).perform('one', () => 1);
    link.message$.next({ jsonrpc, id: 1, method: 'one' });
    expect(link.sent).toMatchObject([{ result: 1 }]);
  });

  test('cannot be closed, and says so on error$', async () => {
    const peer = createPeer(bare(), { authenticate: () => undefined, loginTimeoutMs: 50 });
    const errors = record(peer.error$);
    await pass(50);
    expect(errors.values).toMatchObject([{ message: expect.stringContaining('1008') }]);
  });

  test('may be a subclass, whose own send() sees every frame even if it drops the options', async () => {
    const seen: unknown[] = [];
    const mock = own(
      new (class extends MockWebSocketConnector {
        override send(data: any) {
          return (seen.push(data), super.send(data));
        }
      })(undefined, { echo: false, reconnectAfterMs: () => 100 }),
    );
    const call = track(createPeer(mock).call('x'));
    await pass();
    mock.simulateConnectionFailure();
    await pass();
    expect([seen.length, call.error.code]).toEqual([1, 'CONNECTION_LOST']);
  });
});
