import { type ChannelSource, toChannel } from '../channel/index.js';
import { linkOf, relayOf } from '../connector/index.js';
import { check, checkCallbacks, checkNumber } from '../support/checks.js';
import type { RequestId } from './ids.js';
import { type Build, Requests } from './Requests.js';
import type { Requester, RequesterOptions, RequestOptions } from './types.js';

/**
 * Matches replies to requests, for a server with a protocol of its own. A request holds the socket, and dials if need
 * be. It fails if its socket is lost, and is never repeated.
 */
export function createRequester<Out = unknown, In = unknown>(
  source: ChannelSource<Out, In>,
  options: RequesterOptions<In, string> & { nextId: () => string },
): Requester<Out, In, string>;
/** The same, with ids that are numbers, as they are by default. */
export function createRequester<Out = unknown, In = unknown>(
  source: ChannelSource<Out, In>,
  options: RequesterOptions<In>,
): Requester<Out, In>;
export function createRequester<Out, In>(
  source: ChannelSource<Out, In>,
  options: RequesterOptions<In, RequestId>,
): (build: Build<Out>, options?: RequestOptions) => Promise<In> {
  const channel = toChannel(source);
  check(typeof options?.replyTo === 'function', 'replyTo', 'a function');
  checkCallbacks(options, 'error', 'nextId');
  const timeoutMs = checkNumber('timeoutMs', options.timeoutMs ?? 60_000, 1);
  const link = linkOf(channel);
  relayOf(link)?.refuse('createRequester');
  const requests = new Requests(link, { ...options, timeoutMs });
  return (build, options = {}) => new Promise((resolve, reject) => requests.add(build, options, { resolve, reject }));
}
