// This library, as each workload above the frames uses it.
import { once } from 'node:events';
import * as core from 'rx-socket-connector';
import { acceptWebSocket, NodeWebSocketConnector } from 'rx-socket-connector/node';
import { Observable } from 'rxjs';
import { WebSocketServer } from 'ws';
import { answer, type Echo, type Library, type Member, type Question, type ReadTicks } from './libraries.js';
import { paceTicks, type Tick, tick } from './Workload.js';

export interface Api {
  echo: { request: Tick; response: Tick };
  ticks: { request: Parameters<ReadTicks>[0]; stream: Tick };
  ask: { request: [Question]; response: number };
  news: { request: string[] };
}

type Peer = core.Peer<Api, Api>;

function listen(port: number, onPeer: (peer: Peer, socket: NodeJS.EventEmitter) => void): Promise<unknown> {
  const server = new WebSocketServer({ host: '127.0.0.1', port });
  server.on('connection', (socket, request) => onPeer(core.createPeer(acceptWebSocket(socket, request)), socket));
  return once(server, 'listening');
}

async function* allTicks(count: number): AsyncIterable<Tick> {
  for (let n = 0; n < count; n++) yield tick(n);
}

function pacedTicks(count: number, perSecond: number): Observable<Tick> {
  return new Observable((subscriber) => {
    void paceTicks(count, perSecond, (tick) => subscriber.next(tick)).then(() => subscriber.complete());
  });
}

export const echo: Library<Echo> = {
  serve: (port) => listen(port, (peer) => peer.perform('echo', (params) => params)),
  connect: async (url) => {
    const peer = core.createPeer<Api>(new NodeWebSocketConnector(url));
    return (params) => peer.call('echo', params);
  },
};

export const ticks: Library<ReadTicks> = {
  serve: (port) =>
    listen(port, (peer) =>
      peer.performStream('ticks', ({ count, perSecond }) =>
        perSecond ? pacedTicks(count, perSecond) : allTicks(count),
      ),
    ),
  connect: async (url) => {
    const peer = core.createPeer<Api>(new NodeWebSocketConnector(url));
    return (order, onTick) => peer.stream('ticks', order).forEach(onTick);
  },
};

export const crowd: Library<Member> = {
  serve: (port) => {
    const peers = new Set<Peer>();
    // A commit that is measured with `--against` may be older than `notifyAll`.
    const tellAll = (news: string[]): void =>
      core.notifyAll ? core.notifyAll(peers, 'news', news) : peers.forEach((peer) => peer.notify('news', news));
    return listen(port, (peer, socket) => {
      peers.add(peer);
      socket.on('close', () => peers.delete(peer));
      peer.perform('ask', ([question]) => answer(question, tellAll));
    });
  },
  connect: async (url) => {
    const connector = new NodeWebSocketConnector(url);
    const peer: Peer = core.createPeer(await connector.connect());
    return {
      ask: (question) => peer.call('ask', [question]),
      listen: (onNews) => peer.observe('news').subscribe(onNews),
      close: () => connector.disposeAsync(),
    };
  },
};
