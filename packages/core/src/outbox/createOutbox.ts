import { type ChannelSource, toChannel } from '../channel/index.js';
import { createPeer, type UntypedApi } from '../rpc/index.js';
import { check, checkCallbacks, checkNumber } from '../support/checks.js';
import { OutboxImpl } from './OutboxImpl.js';
import type { Outbox, OutboxOptions } from './types.js';

/**
 * Makes a queue of calls that survives a reload. Each entry is stored, sent as an enqueued call, one at a time and in
 * order, and deleted once it has succeeded. Serve them with {@link deduplicate}. It holds the socket while any is pending.
 */
export function createOutbox<Api = UntypedApi>(
  source: ChannelSource<unknown, unknown>,
  options: OutboxOptions<Api>,
): Outbox<Api> {
  const channel = toChannel(source);
  const methods = ['list', 'get', 'put', 'delete'] as const;
  check(
    methods.every((name) => typeof options?.store?.[name] === 'function'),
    'store',
    'an OutboxStore, such as indexedDbStore(name)',
  );
  const { store, owner, identify, prepare, maxTries = 5 } = options;
  checkCallbacks(options, 'identify');
  checkNumber('maxTries', maxTries, 1, true);
  check(
    identify ? typeof owner === 'string' && owner : owner === undefined,
    'owner',
    'a string that is not empty, and given with identify',
  );
  const peer = createPeer<Api>(channel, { prepare });
  const outbox = new OutboxImpl(channel, {
    store,
    owner,
    prepare,
    maxTries,
    peer,
    identify: identify && (() => identify(peer)),
  });
  // The map exists only for the compiler.
  return outbox as Outbox<Api>;
}
