import { createPeer, stagedLogin, type WebSocketConnector } from 'rx-socket-connector';
import { BrowserWebSocketConnector, MessagePortConnector } from 'rx-socket-connector/browser';
import { serve } from './serve.js';

const handshake = stagedLogin(async (auth) => auth('answer', `signed ${await auth('init')}`));

async function callAndStream(connector: WebSocketConnector) {
  const peer = createPeer(connector);
  let total = 0;
  for await (const n of peer.stream('range', [1000])) total += n as number;
  return [await peer.call('add', [2, 3]), total];
}

export const overSocket = (url: string) => callAndStream(new BrowserWebSocketConnector(url, { handshake }));

export function overPorts() {
  const { port1, port2 } = new MessageChannel();
  serve(new MessagePortConnector(port2));
  return callAndStream(new MessagePortConnector(port1, { handshake }));
}
