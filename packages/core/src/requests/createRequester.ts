import { type ChannelSource, toChannel } from '../channel/index.js';
import { linkOf } from '../connector/index.js';
import { check, checkCallbacks, checkNumber } from '../support/checks.js';
import type { RequestId } from './ids.js';
import { type BuildRequest, Requests } from './Requests.js';
import type { Requester, RequesterOptions, RequestOptions } from './types.js';

/**
 * Creates a function that sends a request and resolves with its reply, for a server that has its own protocol. A
 * request opens the socket if necessary. It fails if that socket is lost, and is never resent.
 *
 * @example
 * ```ts
 * import { createRequester } from 'rx-socket-connector';
 * import { BrowserWebSocketConnector } from 'rx-socket-connector/browser';
 *
 * const request = createRequester<object, { id: string; time: number }>(new BrowserWebSocketConnector('/api'), {
 *   replyTo: (message) => message.id,
 *   nextId: () => crypto.randomUUID(),
 * });
 * const { time } = await request((id) => ({ id, ask: 'time' }));
 * ```
 */
export function createRequester<Out = unknown, In = unknown>(
  source: ChannelSource<Out, In>,
  options: RequesterOptions<In, string> & { nextId: () => string },
): Requester<Out, In, string>;
/**
 * Creates a function that sends a request and resolves with its reply. This form uses numeric ids, which is the
 * default.
 *
 * @example
 * ```ts
 * import { createRequester } from 'rx-socket-connector';
 * import { BrowserWebSocketConnector } from 'rx-socket-connector/browser';
 *
 * const request = createRequester<object, { id: number; time: number }>(new BrowserWebSocketConnector('/api'), {
 *   replyTo: (message) => message.id,
 * });
 * const { time } = await request((id) => ({ id, ask: 'time' }));
 * ```
 */
export function createRequester<Out = unknown, In = unknown>(
  source: ChannelSource<Out, In>,
  options: RequesterOptions<In>,
): Requester<Out, In>;
export function createRequester<Out, In>(
  source: ChannelSource<Out, In>,
  options: RequesterOptions<In, RequestId>,
): (build: BuildRequest<Out>, options?: RequestOptions) => Promise<In> {
  const channel = toChannel(source);
  check(typeof options?.replyTo === 'function', 'replyTo', 'a function');
  checkCallbacks(options, 'error', 'nextId');
  const timeoutMs = checkNumber('timeoutMs', options.timeoutMs ?? 60_000, 1);
  const link = linkOf(channel);
  link.hooks.requireExclusive?.('createRequester');
  const requests = new Requests(link, { ...options, timeoutMs });
  return (build, options = {}) =>
    new Promise((resolve, reject) => requests.request(build, options, { resolve, reject }));
}
