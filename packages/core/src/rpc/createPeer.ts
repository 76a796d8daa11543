import { type ChannelSource, toChannel } from '../channel/index.js';
import { linkOf, relayOf } from '../connector/index.js';
import type { UntypedApi } from './api.js';
import type { Peer, PeerOptions } from './types.js';
import { UntypedPeer } from './UntypedPeer.js';

/**
 * Makes one end of a JSON-RPC 2.0 conversation. Either end may call the other. It listens, and so holds the socket,
 * only while it has a call, stream, observer, handler or `authenticate`.
 * @typeParam Remote - The far end's methods, such as `{ add: { request: [a: number, b: number]; response: number } }`.
 * @typeParam Local - The methods that this end serves or observes.
 * @typeParam Identity - What `authenticate` gives.
 */
export function createPeer<Remote = UntypedApi, Local = UntypedApi, Identity = unknown>(
  source: ChannelSource<unknown, unknown>,
  options: PeerOptions<Identity> = {},
): Peer<Remote, Local, Identity> {
  const channel = toChannel(source);
  const link = linkOf(channel);
  if (link.hasCustomCodec) relayOf(link)?.refuse('A peer with another codec than JSON');
  // The maps exist only for the compiler: what is on the wire is the user's word, unless a schema checks it.
  return new UntypedPeer(channel, options) as Peer<Remote, Local, Identity>;
}
