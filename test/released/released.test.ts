// The wire protocol's promise: each release, built from git, works with today's source as client and as server.
import * as core from 'rx-socket-connector';
import * as browser from 'rx-socket-connector/browser';
import * as node from 'rx-socket-connector/node';
import { firstValueFrom, range as range$, take, toArray } from 'rxjs';
import { reaches } from '../contract/rig.js';
import { memoryPorts } from '../support/memoryPorts.js';
import { untilAborted } from '../support/pair.js';
import { loadRelease, RELEASES } from '../support/releases.js';
import { startWsServer } from '../support/servers.js';
import { failureOf, nextTask, range, record, until } from '../support/waiting.js';

const today = { ...core, ...browser, ...node };
type Build = typeof today;

const builds: Record<string, Build> = { today };
for (const release of RELEASES) builds[release] = loadRelease(release);

const cleanUps: (() => unknown)[] = [];
afterEach(async () => {
  for (const cleanUp of cleanUps.splice(0).reverse()) await cleanUp();
});

const pairs = RELEASES.flatMap((release) => [
  [release, 'today'],
  ['today', release],
]);

describe.each(pairs)('a client of %s and a server of %s', (clientBuild, serverBuild) => {
  const [client, server] = [builds[clientBuild], builds[serverBuild]];

  async function connect(transport = 'a socket', options: core.LinkOptions = {}) {
    const seen = { log: [] as number[], aborted: 0, peers: [] as core.Peer<any, any>[], defer: false };
    const post = server.deduplicate(async ([n]: [number]) => (await nextTask(), seen.log.push(n), n));
    const serve = (link: core.WebSocketConnector) => {
      const peer = server.createPeer<any, any>(link, {
        authenticate(stage, payload) {
          if (seen.defer && !(seen.defer = false))
            throw new server.RpcError(1, 'Later', undefined, { retryAfterMs: 1 });
          if (stage === 'init') return { reply: 'nonce' };
          if (payload !== 'signed nonce') throw new Error('Wrong signature');
          return { identity: 'ann' };
        },
      });
      peer.perform('me', (_params: unknown, { identity }) => identity, { schema: (p): p is unknown => !p });
      peer.perform('askBack', () => peer.call('double', [4]));
      peer.perform('wait', (_params: unknown, { signal }) => untilAborted(signal).finally(() => seen.aborted++));
      peer.perform('post', post);
      peer.performStream('range', ([count]: any) => range$(count));
      peer.performStream('count', async function* (_params: unknown, { after = -1 }: any) {
        for (;;) yield server.withCursor(++after, (await nextTask(), after));
      });
      seen.peers.push(peer);
    };
    options = {
      handshake: client.stagedLogin(async (auth) => auth('answer', `signed ${await auth('init')}`)),
      reconnectAfterMs: client.backoff({ initialMs: 5 }),
      ...options,
    };
    let connector: core.WebSocketConnector;
    if (transport === 'ports') {
      const ports = memoryPorts(1);
      const far = new server.MessagePortConnector(ports[1]);
      serve(far);
      cleanUps.push(() => far.disposeAsync());
      connector = new client.MessagePortConnector(ports[0], options);
    } else {
      const host = await startWsServer();
      host.server.on('connection', (socket, request) => serve(server.acceptWebSocket(socket, request)));
      cleanUps.push(host.stop);
      connector = new client.NodeWebSocketConnector(host.url, options);
    }
    cleanUps.push(() => connector.disposeAsync());
    return { connector, peer: client.createPeer<any, any>(connector), seen };
  }

  async function losesNothingThrough(
    trouble: (scene: Awaited<ReturnType<typeof connect>>) => unknown,
    transport?: string,
  ) {
    const scene = await connect(transport);
    const counted = firstValueFrom(scene.peer.stream('count', [], { resume: true }).pipe(take(100), toArray()));
    const posts = [];
    for (const n of range(30)) {
      posts.push(scene.peer.enqueue('post', [n]));
      if (n % 10 !== 5) continue;
      await posts[n - 4];
      await trouble(scene);
    }
    expect([await Promise.all(posts), await counted]).toEqual([range(30), range(100)]);
    expect(scene.seen.log.sort((a, b) => a - b)).toEqual(range(30));
  }

  describe.each(['a socket', 'ports'])('over %s', (transport) => {
    test('log in, call both ways, refuse, cancel and stream', async () => {
      const { peer, seen } = await connect(transport);
      peer.perform('double', ([n]: any) => n * 2);
      expect([await peer.call('me'), await peer.call('askBack')]).toEqual(['ann', 8]);
      expect(await failureOf(peer.call('me', [1]))).toMatchObject({ code: -32602 });
      expect(await failureOf(peer.auth('answer', 'forged'))).toMatchObject({
        code: 'AUTH_FAILED',
        message: 'Wrong signature',
      });
      record(peer.call$('wait')).stop();
      await until(() => seen.aborted);
      expect(await firstValueFrom(peer.stream('range', [1000]).pipe(toArray()))).toEqual(range(1000));
    });

    test('lose and double nothing across reconnects', () =>
      losesNothingThrough(({ connector }) => connector.reconnect(), transport));

    test('come back after idling out', async () => {
      const { connector, peer } = await connect(transport, { idleTimeoutMs: 5 });
      for (const round of range(3)) {
        expect(await peer.call('post', [round])).toBe(round);
        await reaches(connector, 'disconnected');
      }
    });
  });

  if (serverBuild !== 'today') return;
  test('ride out drains and deferred logins', () =>
    losesNothingThrough(({ seen }) => {
      seen.defer = true;
      void seen.peers.at(-1)!.drain();
    }));
});
