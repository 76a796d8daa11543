import { backoff, createPeer, type WebSocketConnector, type WebSocketConnectorBase } from 'rx-socket-connector';
import { BrowserWebSocketConnector } from 'rx-socket-connector/browser';
import { MockWebSocketConnector } from 'rx-socket-connector/mock';
import { NodeWebSocketConnector } from 'rx-socket-connector/node';

export const bases: WebSocketConnectorBase[] = [
  new BrowserWebSocketConnector('/feed', { WebSocketCtor: WebSocket, reconnectAfterMs: backoff() }),
  new NodeWebSocketConnector('ws://host', { heartbeatPayload: null, socketOptions: { socketPath: '/run/app.sock' } }),
  new MockWebSocketConnector(),
];

export async function count(): Promise<number> {
  await using mock = new MockWebSocketConnector();
  const connector: WebSocketConnector = mock;
  using peer = createPeer<{ count: { request: []; response: number } }>(connector);
  // @ts-expect-error no such method
  await peer.call('other');
  return await peer.call('count');
}
