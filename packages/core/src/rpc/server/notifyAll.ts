import { check } from '../../support/checks.js';
import type { CallArguments, PartOf, PlainMethod } from '../api.js';
import type { Peer } from '../types.js';
import { checkRequest } from '../wire.js';
import { type BroadcastOptions, ENCODED } from './Broadcasts.js';

/**
 * Sends one notification to many peers, and encodes it once for each codec. It skips a peer that is disposed, or has
 * `authenticate` and no login yet, and it waits for none: a send that fails goes to that peer's `error$`.
 */
export function notifyAll<Remote, Local, Identity, M extends PlainMethod<Remote>>(
  peers: Iterable<Peer<Remote, Local, Identity>>,
  method: M,
  ...[params]: CallArguments<PartOf<Remote, M, 'request'>, never>
): void {
  check(typeof peers?.[Symbol.iterator] === 'function', 'peers', 'iterable, such as a Set');
  checkRequest(method, params);
  const options: BroadcastOptions = { [ENCODED]: new Map() };
  // The compiler cannot see that these are the params of that same method.
  const rest = [params, options] as CallArguments<PartOf<Remote, M, 'request'>, BroadcastOptions>;
  for (const peer of peers) void peer.notify(method, ...rest);
}
