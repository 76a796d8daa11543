import { type ChannelSource, toChannel } from '../../channel/index.js';
import { check } from '../../support/checks.js';
import type { UntypedApi } from '../api.js';
import { endpointOf } from '../Endpoint.js';
import { PeerCore } from '../PeerCore.js';
import type { PeerOptions, RpcClient, RpcClientOptions } from '../types.js';
import { RpcClientImpl } from './RpcClientImpl.js';

/**
 * Creates a JSON-RPC 2.0 client, which can call, notify, observe and read streams. It cannot serve, which makes its
 * bundle smaller than that of {@link createPeer}. It keeps the socket open only while it has a call, stream or
 * observer.
 *
 * @typeParam Api - The server's methods.
 * @typeParam Events - The notifications that the server sends.
 *
 * @example
 * ```ts
 * import { createRpcClient } from 'rx-socket-connector';
 * import { BrowserWebSocketConnector } from 'rx-socket-connector/browser';
 *
 * interface Api {
 *   add: { request: [a: number, b: number]; response: number };
 * }
 *
 * const rpc = createRpcClient<Api>(new BrowserWebSocketConnector('/rpc'));
 * console.log(await rpc.call('add', [1, 2]));
 * ```
 */
export function createRpcClient<Api = UntypedApi, Events = UntypedApi>(
  source: ChannelSource<unknown, unknown>,
  options: RpcClientOptions = {},
): RpcClient<Api, Events> {
  const peer = createPeerCore(source, options);
  // Ignoring this option would let notifications through without the login that the user asked for.
  check(!peer.authenticate, 'authenticate', 'given to createPeer, because a client cannot serve');
  // The API maps exist only at compile time. Without a schema, nothing checks that messages match them.
  return new RpcClientImpl(peer) as RpcClient<Api, Events>;
}

/** The first step of both `createRpcClient` and `createPeer`. It throws if the source or an option is invalid. */
export function createPeerCore(source: ChannelSource<unknown, unknown>, options: PeerOptions): PeerCore {
  const endpoint = endpointOf(toChannel(source));
  const { link } = endpoint.observer;
  if (link.hasCustomCodec) link.hooks.requireExclusive?.('A peer with another codec than JSON');
  return new PeerCore(endpoint, options);
}
