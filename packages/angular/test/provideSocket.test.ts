import 'zone.js/node';
import {
  computed,
  inject,
  InjectionToken,
  Injector,
  NgZone,
  PLATFORM_ID,
  runInInjectionContext,
  signal,
} from '@angular/core';
import { once } from 'node:events';
import { setTimeout } from 'node:timers/promises';
import { backoff, createPeer, multiplex, RpcError, stagedLogin, type WebSocketConnector } from 'rx-socket-connector';
import { acrossTabs, injectConnector, injectTabRole, provideSocket } from 'rx-socket-connector/angular';
import { injectMockConnector, provideSocketTesting } from 'rx-socket-connector/angular/testing';
import WebSocket, { WebSocketServer } from 'ws';
import { failureOf, range, record, until } from '../../../test/support/waiting.js';

const USER = new InjectionToken<{ name: string }>('user');
const SECOND = new InjectionToken<WebSocketConnector>('second');
const real = { WebSocketCtor: WebSocket };
const endings: (() => unknown)[] = [];
let server: WebSocketServer;
let url: string;
let paths: string[];

beforeEach(async () => {
  server = new WebSocketServer({ host: '127.0.0.1', port: 0 });
  await once(server, 'listening');
  url = `ws://127.0.0.1:${(server.address() as any).port}`;
  paths = [];
  server.on('connection', (_socket, request) => paths.push(request.url!));
});

afterEach(async () => {
  for (const end of endings.splice(0)) end();
  await until(() => !server.clients.size);
  server.close();
});

function app(...providers: any[]) {
  const injector: any = Injector.create({ providers });
  endings.push(() => injector.destroyed || injector.destroy());
  return { injector, run: <T>(task: () => T) => runInInjectionContext(injector, task) };
}

describe('provideSocket', () => {
  test('it gives one lazy connector, which is disposed with its injector', async () => {
    const { run, injector } = app(provideSocket(url, real));
    const connector = run(injectConnector);
    expect([run(injectConnector) === connector, connector.state]).toEqual([true, 'disconnected']);
    await connector.connect();
    injector.destroy();
    await until(() => connector.state === 'disposed');
  });

  test('the factory, and a function URL on each attempt, run in an injection context', async () => {
    const user = { name: 'ann' };
    const { run } = app(
      { provide: USER, useValue: user },
      provideSocket(
        () => `${url}/${inject(USER).name}`,
        () => ({ ...real, params: { first: inject(USER).name } }),
      ),
    );
    await run(injectConnector).connect();
    user.name = 'bob';
    await run(injectConnector).reconnect();
    expect(paths).toEqual(['/ann?first=ann', '/bob?first=ann']);
  });

  test.each([
    [{}, 'reconnecting'],
    [{ reconnectAfterMs: undefined }, 'reconnecting'],
    [{ reconnectAttempts: 0 }, 'disconnected'],
    [{ reconnectAfterMs: () => undefined }, 'disconnected'],
  ])('with %j a lost socket leaves it %s', async (options, state) => {
    const connector = app(provideSocket(url, { ...real, ...options })).run(injectConnector);
    await connector.connect();
    const states = record(connector.state$);
    for (const socket of server.clients) socket.terminate();
    await until(() => states.values.length > 1);
    expect(states.values[1]).toBe(state);
  });

  test('whoever dials does not come to depend on the signals that a function URL reads', () => {
    const path = signal('a');
    const connector = app(provideSocket(() => `${url}/${path()}`, real)).run(injectConnector);
    const subscription = computed(() => connector.message$.subscribe());
    const first = subscription();
    path.set('b');
    expect(subscription()).toBe(first);
  });

  test('a second socket has a token of its own', async () => {
    const { run } = app(provideSocket(`${url}/a`, real), provideSocket(`${url}/b`, real, SECOND));
    await run(() => inject(SECOND)).connect();
    await run(injectConnector).connect();
    expect(run(() => injectConnector(SECOND) === inject(SECOND))).toBe(true);
    expect(paths).toEqual(['/b', '/a']);
  });

  test('on the server nothing dials: subscribers wait, and the rest reject', async () => {
    const factory = jest.fn(() => real);
    const connector = app({ provide: PLATFORM_ID, useValue: 'server' }, provideSocket(url, factory)).run(
      injectConnector,
    );
    const states = record(connector.state$);
    const topic = record(multiplex<object, any>(connector, { key: (m) => m.topic, subscribe: () => ({}) })('a'));
    expect((await failureOf(connector.connect())).message).toContain('server-side render');
    expect((await failureOf(connector.reconnect())).code).toBe('CONNECT_FAILED');
    expect((await failureOf(createPeer(connector).call('add'))).code).toBe('CONNECTION_LOST');
    expect([states.values, topic.error, factory.mock.calls]).toEqual([['disconnected'], undefined, []]);
  });

  test('mistakes are named', () => {
    expect(() => app().run(injectConnector)).toThrow('add provideSocket()');
    expect(() => injectConnector()).toThrow('injectConnector() can only be used within an injection context');
    expect(() => provideSocket(url, {}, 'feed' as any)).toThrow('token must be an InjectionToken');
    expect(() => app(provideSocket(url, (async () => ({})) as any)).run(injectConnector)).toThrow('at once');
    expect(() => app(provideSocket(url, { timeoutMs: -1 })).run(injectConnector)).toThrow('timeoutMs');
  });
});

describe('with zone.js', () => {
  // The last frame's timer must not outlive zone.js, which Jest removes with the file.
  afterAll(() => setTimeout(100));

  async function connected() {
    const zone = new NgZone({});
    const providers = [{ provide: NgZone, useValue: zone }, provideSocket(url, { ...real, heartbeatIntervalMs: 9000 })];
    const connector = app(providers).run(injectConnector);
    const view = { field: [] as unknown[], shown: 0, detections: 0, outside: 0 };
    zone.run(() =>
      connector.message$.subscribe((frame) => {
        view.field.push(frame);
        if (!NgZone.isInAngularZone()) view.outside++;
      }),
    );
    zone.onMicrotaskEmpty.subscribe(() =>
      Object.assign(view, { shown: view.field.length, detections: view.detections + 1 }),
    );
    await until(() => connector.state === 'connected' && server.clients.size && zone.isStable);
    return { zone, view, socket: [...server.clients][0] };
  }

  test('a live socket and its heartbeat leave the zone with nothing pending', async () => {
    const { zone } = await connected();
    expect([zone.hasPendingMacrotasks, zone.hasPendingMicrotasks]).toEqual([false, false]);
  });

  test('a flood is delivered whole inside the zone, with about one change detection a frame, and one after its end', async () => {
    const { view, socket } = await connected();
    const [before, start] = [view.detections, performance.now()];
    for (const index of range(2000)) socket.send(`${index}`);
    await until(() => view.shown === 2000);
    expect([view.field, view.outside]).toEqual([range(2000).map(String), 0]);
    expect(view.detections - before).toBeLessThanOrEqual(2 + (performance.now() - start) / 15);
  });

  test('two busy sockets do not keep changes from being detected', async () => {
    const zone = new NgZone({});
    const { run } = app(
      { provide: NgZone, useValue: zone },
      provideSocket(url, real),
      provideSocket(url, real, SECOND),
    );
    const connectors = [run(injectConnector), run(() => injectConnector(SECOND))];
    let [frames, detections] = [0, 0];
    const flood = setInterval(() => server.clients.forEach((socket) => socket.send('x')), 1);
    endings.push(() => clearInterval(flood));
    for (const connector of connectors) {
      const goal = frames + 5;
      connector.message$.subscribe(() => frames++);
      await until(() => frames >= goal);
    }
    await until(() => server.clients.size === 2 && frames > 100);
    zone.onMicrotaskEmpty.subscribe(() => detections++);
    await until(() => detections >= 20);
    expect(connectors.map(({ state }) => state)).toEqual(['connected', 'connected']);
  });

  test('in a test, the zone says that it is stable once a call has been answered', async () => {
    const zone = new NgZone({});
    const mock = app({ provide: NgZone, useValue: zone }, provideSocketTesting()).run(injectMockConnector);
    const sum = zone.run(() => createPeer(mock).call('add'));
    const call = await mock.expectCall('add');
    const pendingTimers: boolean[] = [];
    zone.onMicrotaskEmpty.subscribe(() => pendingTimers.push(zone.hasPendingMacrotasks));
    call.respond(3);
    await until(() => pendingTimers.includes(false));
    expect(await sum).toBe(3);
  });

  test('in a test, subscribing outside the zone detects no changes until it has returned', async () => {
    const zone = new NgZone({});
    const mock = app({ provide: NgZone, useValue: zone }, provideSocketTesting()).run(injectMockConnector);
    const detections = record(zone.onMicrotaskEmpty);
    createPeer(mock)
      .stream('news')
      .subscribe({ error: () => undefined });
    expect(detections.values).toEqual([]);
    await until(() => detections.values.length);
  });
});

describe('provideSocketTesting', () => {
  const login = provideSocket(
    () => `mock://${inject(USER).name}`,
    () => {
      const { name } = inject(USER);
      return { idleTimeoutMs: 5, handshake: stagedLogin((auth) => auth('name', name)) };
    },
  );

  test.each([
    ['after', [login, provideSocketTesting()]],
    ['before', [provideSocketTesting(), login]],
  ])("%s provideSocket, it gives a mock with the app's options and retries, and no echo", async (_order, providers) => {
    const { run } = app({ provide: USER, useValue: { name: 'ann' } }, providers);
    const mock = run(injectMockConnector);
    expect(run(injectConnector)).toBe(mock);
    const seen = record(mock.message$);
    await until(() => mock.sent.length);
    const step = await mock.expectCall('rpc.auth');
    expect(step.params).toEqual({ stage: 'name', payload: 'ann' });
    step.respond();
    await mock.send('hello');
    mock.simulateConnectionFailure();
    expect([seen.values, mock.state]).toEqual([[], 'reconnecting']);
  });

  test("its options override the app's, and it needs no provideSocket", async () => {
    const mock = app(provideSocketTesting({ echo: true, reconnectAttempts: 0 })).run(injectMockConnector);
    const seen = record(mock.message$);
    await mock.send('hello');
    await until(() => seen.values.length);
    mock.simulateConnectionFailure();
    expect(mock.state).toBe('disconnected');
  });

  test("its reconnectAttempts overrides the app's reconnectAfterMs", async () => {
    const providers = [
      provideSocket(url, { reconnectAfterMs: backoff() }),
      provideSocketTesting({ reconnectAttempts: 0 }),
    ];
    const mock = app(providers).run(injectMockConnector);
    await mock.connect();
    mock.simulateConnectionFailure();
    expect(mock.state).toBe('disconnected');
  });

  test('a failed login step refuses the login, or defers it if it says when to try again', async () => {
    const mock = app({ provide: USER, useValue: { name: 'ann' } }, login, provideSocketTesting()).run(
      injectMockConnector,
    );
    const errors = record(mock.error$);
    const connecting = failureOf(mock.connect());
    (await mock.expectCall('rpc.auth')).fail(new RpcError(1, 'busy', undefined, { retryAfterMs: 1 }));
    (await mock.expectCall('rpc.auth')).fail(new Error('wrong name'));
    await connecting;
    expect(errors.values.map((error: any) => error.code)).toEqual(['CONNECT_FAILED', 'AUTH_FAILED']);
  });

  test('it replaces only the socket of its token, and is disposed with its injector', () => {
    const { run, injector } = app(provideSocket(url), provideSocket(url, {}, SECOND), provideSocketTesting({}, SECOND));
    const mock = run(() => injectMockConnector(SECOND));
    expect(() => run(injectMockConnector)).toThrow('add provideSocketTesting()');
    injector.destroy();
    expect(mock.wasDisposed).toBe(true);
  });
});

describe('under provideSocketTesting, what would throw in a browser', () => {
  let warn: jest.SpyInstance;
  const warnings = () => warn.mock.calls.map(([text]) => text);
  const joinOn = (connector: WebSocketConnector) => multiplex(connector, { key: () => 'a', join: () => undefined });
  beforeEach(() => void (warn = jest.spyOn(console, 'warn').mockImplementation(() => undefined)));
  afterEach(() => warn.mockRestore());

  test('headers get a warning', () => {
    app(provideSocket(url, { headers: { a: 'b' } }), provideSocketTesting()).run(injectConnector);
    expect(warnings()).toEqual([expect.stringContaining('browsers cannot send headers')]);
  });

  test('join on a shared socket gets a warning, and still works', () => {
    const mock = app(provideSocket(url, { share: acrossTabs('app') }), provideSocketTesting()).run(injectConnector);
    expect(warnings()).toEqual([]);
    expect(joinOn(mock)).toBeInstanceOf(Function);
    expect(warnings()).toEqual([expect.stringContaining('join cannot be used on a socket that tabs share')]);
  });

  test('join on a socket that is not shared gets none', () => {
    joinOn(app(provideSocket(url), provideSocketTesting()).run(injectConnector));
    expect(warnings()).toEqual([]);
  });
});

describe('share', () => {
  const providers = (asked: string[]) => [
    { provide: USER, useValue: { name: 'ann' } },
    provideSocket(url, { ...real, share: acrossTabs(() => `app:${asked[asked.push(inject(USER).name) - 1]}`) }),
  ];

  test('wraps the connector, and asks the name in an injection context', async () => {
    const asked: string[] = [];
    const { run } = app(providers(asked));
    await run(injectConnector).connect();
    expect(run(injectConnector)).toHaveProperty('role$');
    expect([new Set(asked), record(run(injectTabRole)).values, paths]).toEqual([new Set(['ann']), ['alone'], ['/']]);
  });

  test('leaves a mock as it is', () => {
    const { run } = app(providers([]), provideSocketTesting());
    expect([run(injectMockConnector).sent, record(run(injectTabRole)).values]).toEqual([[], ['alone']]);
  });

  test('that is a name, and not acrossTabs(name), is an error that says so', () => {
    expect(() => app(provideSocket(url, { share: 'app' as any })).run(injectConnector)).toThrow('acrossTabs(name)');
  });
});
