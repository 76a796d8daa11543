import type { EncodeCache } from '../../channel/index.js';
import type { AbortOptions } from '../../connector/index.js';
import { check } from '../../support/checks.js';
import type { CallArguments, PartOf, PlainMethod } from '../api.js';
import type { Peer } from '../types.js';
import { checkRequest } from '../wire.js';

export const ENCODE_CACHE = /* @__PURE__ */ Symbol.for('rx-socket-connector.encoded');

/** The options that `notifyAll` passes to each peer's `notify`, so that the peers share the encoded message. */
export interface BroadcastOptions extends AbortOptions {
  readonly [ENCODE_CACHE]?: EncodeCache;
}

/**
 * Sends one notification to many peers, and encodes it only once for each codec. It skips peers that are disposed or
 * whose client has not logged in yet. It does not wait: if a send fails, the error goes to that peer's `error$`.
 *
 * @example
 * ```ts
 * import { notifyAll, type Peer } from 'rx-socket-connector';
 *
 * const peers = new Set<Peer<{ news: { request: { text: string } } }>>();
 * notifyAll(peers, 'news', { text: 'We deploy at noon' });
 * ```
 */
export function notifyAll<Remote, Local, Identity, M extends PlainMethod<Remote>>(
  peers: Iterable<Peer<Remote, Local, Identity>>,
  method: M,
  ...[params]: CallArguments<PartOf<Remote, M, 'request'>, never>
): void {
  check(typeof peers?.[Symbol.iterator] === 'function', 'peers', 'iterable, such as a Set');
  checkRequest(method, params);
  const options: BroadcastOptions = { [ENCODE_CACHE]: new Map() };
  // The compiler cannot see that these are the params of that same method.
  const rest = [params, options] as CallArguments<PartOf<Remote, M, 'request'>, BroadcastOptions>;
  for (const peer of peers) void peer.notify(method, ...rest);
}
