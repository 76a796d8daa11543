import { isSocketError } from '../../connector/index.js';
import { abort } from '../../support/abort.js';
import { check, checkCallbacks, checkNumber } from '../../support/checks.js';
import { onAbort } from '../../support/onAbort.js';
import { retryDelayToSend } from '../retry.js';
import type { CallContext, Handler } from '../types.js';
import { IdempotencyCache } from './IdempotencyCache.js';
import { identityKey } from './identityKey.js';

/** The options of {@link deduplicate}. */
export interface DeduplicateOptions<Identity> {
  /** How many results to keep, for all callers together. A repeat of an older call runs again. Default 10,000. */
  remember?: number;
  /** Returns the part of an identity that identifies the user, such as `(user) => user.id`. By default, all of it. */
  key?: (identity: Identity) => unknown;
}

/**
 * Wraps a handler so that it runs only once for each enqueued call, even if the client sends that call again after a
 * reconnect. A repeat gets the result or error of the first run, and waits for it if necessary. A dropped socket does
 * not abort the run. Plain calls are not affected.
 *
 * A run that throws a "try again" error, or rejects after a cancel, is forgotten. Call `deduplicate` once, and use the
 * result for all of the server's peers.
 *
 * @example
 * ```ts
 * import { deduplicate, type Peer } from 'rx-socket-connector';
 *
 * const orders: string[] = [];
 * const order = deduplicate(({ item }: { item: string }) => orders.push(item));
 *
 * function serve(peer: Peer<unknown, { order: { request: { item: string }; response: number } }>): void {
 *   peer.perform('order', order);
 * }
 * ```
 */
export function deduplicate<Params, Result, Identity = unknown>(
  handler: Handler<Params, Result, Identity>,
  options: DeduplicateOptions<Identity> = {},
): Handler<Params, Result, Identity> {
  const { remember = 10_000, key = (identity): unknown => identity } = options;
  check(typeof handler === 'function', 'The handler', 'a function');
  checkNumber('remember', remember, 1, true);
  checkCallbacks(options, 'key');
  const cache = new IdempotencyCache<Result>(remember);

  const runOnce = (cacheKey: string, params: Params, context: CallContext<Identity>): Promise<Result> => {
    const first = cache.get(cacheKey);
    if (!first) {
      const run = (): Result | PromiseLike<Result> => handler(params, withSignalThatIgnoresDrops(context));
      return cache.start(cacheKey, context.message ?? params, run, () => wasCancelled(context.signal));
    }
    return first.result.catch((error: unknown) => {
      // `mapError` runs only after the first run has ended, so only now can we see whether it said "try again".
      const mayRetry = retryDelayToSend(error) !== undefined;
      if (mayRetry) cache.delete(cacheKey, first);
      if (wasCancelled(context.signal) || (!mayRetry && !first.cancelled)) throw error;
      return runOnce(cacheKey, params, context);
    });
  };

  return (params, context) => {
    const { method, identity, messageId } = context;
    if (messageId === undefined) return handler(params, context);
    return runOnce(JSON.stringify([method, identityKey(key(identity)), messageId]), params, context);
  };
}

/** A dropped socket aborts the signal too, but its reason is then a `SocketError`. */
function wasCancelled(signal: AbortSignal | undefined): boolean {
  return !!signal?.aborted && !isSocketError(signal.reason);
}

/** Copies a context, with a signal that only the caller's cancel aborts. That signal is also created on first use. */
function withSignalThatIgnoresDrops<Identity>(context: CallContext<Identity>): CallContext<Identity> {
  let controller: AbortController | undefined;
  const others = Object.keys(context).filter((name) => name !== 'signal');
  return {
    ...(Object.fromEntries(others.map((name) => [name, Reflect.get(context, name)])) as Omit<typeof context, 'signal'>),
    get signal(): AbortSignal {
      if (controller) return controller.signal;
      const own = (controller = new AbortController());
      const { signal } = context;
      const forward = (): void => {
        if (wasCancelled(signal)) abort(own, signal.reason);
      };
      if (signal.aborted) forward();
      else onAbort(signal, forward);
      return own.signal;
    },
  };
}
