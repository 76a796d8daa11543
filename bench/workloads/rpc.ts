import type { Echo, Library } from '../libraries.js';
import { type Contender, tick, verify, type Workload } from '../Workload.js';

const ours = (): Promise<{ echo: Library<Echo> }> => import('../ours.js');
const rpcWebsockets: typeof ours = () => import('../peers/rpc-websockets.js');

function calling(inFlight: number, load: typeof ours): () => Promise<Contender> {
  return async () => {
    const { serve, connect } = (await load()).echo;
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
  contenders: {
    ours: calling(64, ours),
    'rpc-websockets': calling(64, rpcWebsockets),
    'socket.io': calling(64, () => import('../peers/socket.io.js')),
    birpc: calling(64, () => import('../peers/birpc.js')),
  },
};

export const rpcSerial: Workload = {
  title: 'RPC, one at a time',
  contenders: { ours: calling(1, ours), 'rpc-websockets': calling(1, rpcWebsockets) },
};
