// The Chromium workloads' page. Over a second socket it is told how many ticks to get, and answers with their sum.
import { createPeer } from 'rx-socket-connector';
import { BrowserWebSocketConnector } from 'rx-socket-connector/browser';
import type { ReadTicks } from '../libraries.js';
import type { Api } from '../ours.js';
import { readTicks } from '../peers/socketIoClient.js';
import { Tally } from '../Workload.js';

const tally = new Tally();

function stream(read: ReadTicks): (count: number) => unknown {
  return (count) => read({ count }, ({ price }) => tally.add(price));
}

/** Each connects, and gives the means to ask for ticks. */
const clients: Record<string, (url: string) => Promise<(count: number) => unknown>> = {
  ours: async (url) => {
    const connection = await new BrowserWebSocketConnector(url).connect();
    connection.subscribe((frame) => tally.add(frame.length));
    return (count) => connection.send(`ticks ${count}`);
  },
  WebSocket: async (url) => {
    const socket = new WebSocket(url);
    socket.onmessage = ({ data }) => tally.add(data.length);
    await new Promise((open) => (socket.onopen = open));
    return (count) => socket.send(`ticks ${count}`);
  },
  'ours stream': async (url) => {
    const peer = createPeer<Api>(new BrowserWebSocketConnector(url));
    return stream((order, onTick) => peer.stream('ticks', order).forEach(onTick));
  },
  'socket.io stream': async (url) => stream(await readTicks(url)),
};

const query = new URLSearchParams(location.search);
const ask = await clients[query.get('client') ?? '']?.(query.get('url') ?? '');
const control = new WebSocket(`ws://${location.host}`);
control.onmessage = async ({ data }) => {
  const sum = tally.expect(Number(data));
  ask?.(Number(data));
  control.send(String(await sum));
};
