import type { ChannelSource } from '../../channel/index.js';
import type { UntypedApi } from '../api.js';
import { createPeerCore } from '../client/createRpcClient.js';
import type { Peer, PeerOptions } from '../types.js';
import { PeerImpl } from './PeerImpl.js';

/**
 * Creates one end of a JSON-RPC 2.0 connection, which can both call and serve. If you only call, use
 * {@link createRpcClient}. A peer keeps the socket open only while it has a call, stream, observer, handler or
 * `authenticate` option.
 *
 * @typeParam Remote - The methods of the remote end.
 * @typeParam Local - The methods that this end serves or observes.
 * @typeParam Identity - The identity that `authenticate` returns.
 *
 * @example
 * ```ts
 * import { createPeer } from 'rx-socket-connector';
 * import { acceptWebSocket } from 'rx-socket-connector/node';
 * import { WebSocketServer } from 'ws';
 *
 * interface Api {
 *   add: { request: [a: number, b: number]; response: number };
 * }
 *
 * new WebSocketServer({ port: 8080 }).on('connection', (socket, request) => {
 *   const peer = createPeer<unknown, Api>(acceptWebSocket(socket, request));
 *   peer.perform('add', ([a, b]) => a + b);
 * });
 * ```
 */
export function createPeer<Remote = UntypedApi, Local = UntypedApi, Identity = unknown>(
  source: ChannelSource<unknown, unknown>,
  options: PeerOptions<Identity> = {},
): Peer<Remote, Local, Identity> {
  // The API maps exist only at compile time. Without a schema, nothing checks that messages match them.
  return new PeerImpl(createPeerCore(source, options)) as Peer<Remote, Local, Identity>;
}
