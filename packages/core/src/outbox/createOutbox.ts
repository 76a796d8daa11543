import { channelLinkOf, type ChannelSource, toChannel } from '../channel/index.js';
import { createPeer, type Peer, type UntypedApi } from '../rpc/index.js';
import { check, checkCallbacks, checkNumber } from '../support/checks.js';
import { OutboxImpl } from './OutboxImpl.js';
import { OwnerCheck } from './OwnerCheck.js';
import type { Outbox, OutboxOptions } from './types.js';

const STORE_METHODS = ['list', 'get', 'put', 'delete'] as const;

/**
 * Creates a queue of calls that survives a reload. Each entry is stored first, then sent as an enqueued call, and
 * deleted once it has succeeded. Entries are sent one at a time and in order, and keep the socket open while any is
 * pending. An entry may be sent more than once, so the server should wrap its handler in {@link deduplicate}.
 *
 * Create the outbox when the app starts, so that it sends what an earlier visit left. If users log in, give `owner` and
 * `identify`.
 *
 * @typeParam Api - The server's methods.
 *
 * @example
 * ```ts
 * import { backoff, createOutbox } from 'rx-socket-connector';
 * import { BrowserWebSocketConnector, indexedDbStore } from 'rx-socket-connector/browser';
 *
 * interface Shop {
 *   order: { request: { item: string }; response: number };
 * }
 *
 * const connector = new BrowserWebSocketConnector('/live', { reconnectAfterMs: backoff() });
 * const outbox = createOutbox<Shop>(connector, { store: indexedDbStore('shop outbox') });
 *
 * const { stored, answer } = outbox.enqueue('order', { item: 'tea' });
 * await stored; // From here on, the call survives a reload.
 * console.log('Order number', await answer);
 * ```
 */
export function createOutbox<Api = UntypedApi>(
  source: ChannelSource<unknown, unknown>,
  options: OutboxOptions<Api>,
): Outbox<Api> {
  const channel = toChannel(source);
  const isStore = STORE_METHODS.every((name) => typeof options?.store?.[name] === 'function');
  check(isStore, 'store', 'an OutboxStore, such as indexedDbStore(name)');
  const { store, owner, identify, prepare, maxTries = 5, timeoutMs = 30_000, onFailure = 'continue' } = options;
  checkCallbacks(options, 'identify', 'prepare');
  checkNumber('maxTries', maxTries, 1, true);
  checkNumber('timeoutMs', timeoutMs, 1);
  check(onFailure === 'continue' || onFailure === 'halt', 'onFailure', "'continue' or 'halt'");
  const isOwnerValid = identify ? typeof owner === 'string' && owner !== '' : owner === undefined;
  check(isOwnerValid, 'owner', 'a non-empty string if identify is given, and left out otherwise');

  const hasCustomCodec = !!channelLinkOf(channel).hasCustomCodec;
  const ownerCheck = new OwnerCheck({ owner, prepare, hasCustomCodec, identify: identify && (() => identify(peer)) });
  const peer: Peer<Api> = createPeer<Api>(channel, { prepare: ownerCheck.prepareForIdentify });
  const outbox = new OutboxImpl(channel, { store, owner, ownerCheck, maxTries, timeoutMs, onFailure, peer });
  // The API map exists only at compile time.
  return outbox as Outbox<Api>;
}
