import { once } from 'node:events';
import { WebSocketServer } from 'ws';
import { type Contender, sumOfPrices, type Tick, tick, verify, type Workload } from '../Workload.js';

/** A library that serves and calls `echo`. */
export interface Echo {
  serve(port: number): Promise<unknown>;
  connect(url: string): Promise<(tick: Tick) => Promise<Tick>>;
}

interface Api {
  echo: { request: Tick; response: Tick };
  ticks: { request: [count: number]; stream: Tick };
}

async function ourLibrary(): Promise<{
  serve: Echo['serve'];
  peerOf: (url: string) => import('rx-socket-connector').Peer<Api>;
}> {
  const { createPeer } = await import('rx-socket-connector');
  const { acceptWebSocket, NodeWebSocketConnector } = await import('rx-socket-connector/node');
  const serve = (port: number): Promise<unknown> => {
    const server = new WebSocketServer({ host: '127.0.0.1', port }).on('connection', (socket, request) => {
      const peer = createPeer<unknown, Api>(acceptWebSocket(socket, request));
      peer.perform('echo', (params) => params);
      peer.performStream('ticks', async function* ([count]) {
        for (let n = 0; n < count; n++) yield tick(n);
      });
    });
    return once(server, 'listening');
  };
  return { serve, peerOf: (url) => createPeer<Api>(new NodeWebSocketConnector(url)) };
}

async function ours(): Promise<Echo> {
  const { serve, peerOf } = await ourLibrary();
  return {
    serve,
    connect: async (url) => {
      const peer = peerOf(url);
      return (params) => peer.call('echo', params);
    },
  };
}

async function rpcWebsockets(): Promise<Echo> {
  const { Client, Server } = await import('rpc-websockets');
  return {
    serve: (port) => {
      const server = new Server({ host: '127.0.0.1', port });
      server.register('echo', (params) => params);
      return new Promise((ready) => server.once('listening', ready));
    },
    connect: async (url) => {
      const client = new Client(url);
      await new Promise((ready) => client.once('open', ready));
      return (params) => client.call('echo', params) as Promise<Tick>;
    },
  };
}

function calling(inFlight: number, load: () => Promise<Echo>): () => Promise<Contender> {
  return async () => {
    const { serve, connect } = await load();
    return {
      serve,
      connect: async (url) => {
        const echo = await connect(url);
        return async (count) => {
          let next = 0;
          const worker = async (): Promise<void> => {
            for (let n; (n = next++) < count;) verify((await echo(tick(n))).price, n);
          };
          await Promise.all(Array.from({ length: inFlight }, worker));
        };
      },
    };
  };
}

export const rpc: Workload = {
  title: 'RPC, 64 in flight',
  targets: { 'rpc-websockets': 1.8, 'socket.io': 2 },
  contenders: {
    ours: calling(64, ours),
    'rpc-websockets': calling(64, rpcWebsockets),
    'socket.io': calling(64, async () => (await import('../peers/socket.io.js')).echo),
    birpc: calling(64, async () => (await import('../peers/birpc.js')).echo),
  },
};

export const rpcSerial: Workload = {
  title: 'RPC, one at a time',
  targets: { 'rpc-websockets': 0.9 },
  contenders: { ours: calling(1, ours), 'rpc-websockets': calling(1, rpcWebsockets) },
};

export const stream: Workload = {
  title: 'a stream of 1,000,000',
  count: 1_000_000,
  targets: { 'socket.io': 2 },
  contenders: {
    ours: async () => {
      const { serve, peerOf } = await ourLibrary();
      return {
        serve,
        connect: async (url) => {
          const peer = peerOf(url);
          return async (count) => {
            let sum = 0;
            await peer.stream('ticks', [count]).forEach(({ price }) => (sum += price));
            verify(sum, sumOfPrices(count));
          };
        },
      };
    },
    'socket.io': async () => (await import('../peers/socket.io.js')).emit,
  },
};
