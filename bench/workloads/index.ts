import type { Workload } from '../Workload.js';

const frames = (): Promise<typeof import('./frames.js')> => import('./frames.js');
const calls = (): Promise<typeof import('./rpc.js')> => import('./rpc.js');
const streams = (): Promise<typeof import('./streams.js')> => import('./streams.js');
const crowd = (): Promise<typeof import('./crowd.js')> => import('./crowd.js');

/** By the names that `npm run bench -- name…` takes. */
export const workloads: Record<string, () => Promise<Workload>> = {
  receive: async () => (await frames()).receive,
  send: async () => (await frames()).send,
  topics: async () => (await import('./topics.js')).topics,
  rpc: async () => (await calls()).rpc,
  'rpc-serial': async () => (await calls()).rpcSerial,
  stream: async () => (await streams()).stream,
  'chromium-stream': async () => (await streams()).streamIntoChromium,
  'receive-binary': async () => (await frames()).receiveBinary,
  'send-binary': async () => (await frames()).sendBinary,
  chromium: async () => (await import('./chromium.js')).receiveInChromium,
  'far-stream': async () => (await streams()).farStream,
  heap: async () => (await crowd()).heap,
  broadcast: async () => (await crowd()).broadcast,
};
