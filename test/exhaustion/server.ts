// A server with default limits but for maxPayload, and handlers that hold what they are given.
import { createPeer, deduplicate, notifyAll, type Peer } from 'rx-socket-connector';
import { acceptWebSocket } from 'rx-socket-connector/node';
import { interval, map, mergeMap, range, share } from 'rxjs';
import { WebSocketServer } from 'ws';

const fresh = (length: number) => Buffer.alloc(length, 'x').toString('latin1');
const ticks = interval(10).pipe(
  mergeMap(() => range(200)),
  share(),
);
const kept: unknown[] = [];
const hang = (params: unknown, { signal }: any) =>
  new Promise((done) => signal.addEventListener('abort', () => done(params)));
const [echoOnce, hangOnce] = [
  deduplicate((params) => params),
  deduplicate((params) => new Promise(() => kept.push(params))),
];
const audience = new Set<Peer<any, any>>();
setInterval(() => {
  for (let n = 0; n < 2000; n++) notifyAll(audience, 'news', [n]);
}, 10);

const server = new WebSocketServer({ host: '127.0.0.1', port: 0, maxPayload: 65_536 });
server.on('connection', (socket, request) => {
  const peer = createPeer<any, any>(acceptWebSocket(socket, request), {
    authenticate: async (stage, identity) => (stage === 'slow' ? new Promise(() => undefined) : { identity }),
  });
  socket.on('close', () => audience.delete(peer));
  peer.perform('echo', (params) => params);
  peer.perform('big', async () => fresh(20_000));
  peer.perform('huge', () => fresh(100_000));
  peer.perform('hang', hang);
  peer.perform('echoOnce', echoOnce);
  peer.perform('hangOnce', hangOnce);
  peer.perform('listen', () => void audience.add(peer));
  peer.performStream('ticks', () => ticks);
  peer.performStream('pages', () => ticks.pipe(map(() => fresh(20_000))));
  peer.performStream('counting', async function* () {
    for (let n = 0; ; n++) yield n;
  });
  peer.performStream('endless', async function* () {
    for (;;) yield fresh(60_000);
  });
});
server.on('listening', () => process.send!((server.address() as any).port));
process.on('disconnect', () => process.exit());
