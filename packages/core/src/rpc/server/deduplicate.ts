import { isSocketError } from '../../connector/index.js';
import { abort } from '../../support/abort.js';
import { check, checkCallbacks, checkNumber } from '../../support/checks.js';
import { onAbort } from '../../support/onAbort.js';
import { markHandled } from '../../support/promises.js';
import type { CallContext, Handler } from '../types.js';
import { type HandlerRun, IdempotencyCache, mayRunAgain } from './IdempotencyCache.js';
import { identityKey } from './identityKey.js';
import { interceptError } from './IncomingCall.js';

const DEFAULT_REMEMBER_BYTES = 32 * 2 ** 20;

/** The options of {@link deduplicate}. */
export interface DeduplicateOptions<Identity> {
  /** How many results to keep, for all callers together. A repeat of an older call runs again. Default 10,000. */
  remember?: number;
  /**
   * How much memory the kept results may take. A result that would take more than half of it is not kept, and a repeat
   * of that call gets an error instead of running again. Default 32 MiB.
   */
  rememberBytes?: number;
  /**
   * Returns the part of an identity that identifies the user, such as `(user) => user.id`. By default, all of it. Set
   * this if the identity changes between logins, as the claims of a JWT do.
   */
  key?: (identity: Identity) => unknown;
}

/**
 * Wraps a handler so that it runs only once for each enqueued call, even if the client sends that call again after a
 * reconnect. A repeat gets the result or error of the first run, and waits for it if necessary. A dropped socket does
 * not abort the run. Plain calls are not affected.
 *
 * A run that fails with a "try again" error or with -32001 (not logged in), or rejects after a cancel, is forgotten.
 * Call `deduplicate` once, and use the result for all of the server's peers.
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
  const { remember = 10_000, rememberBytes = DEFAULT_REMEMBER_BYTES, key = (identity): unknown => identity } = options;
  check(typeof handler === 'function', 'The handler', 'a function');
  checkNumber('remember', remember, 1, true);
  checkNumber('rememberBytes', rememberBytes, 1);
  checkCallbacks(options, 'key');
  const cache = new IdempotencyCache<Result>(remember, rememberBytes);

  /** Throws a run's error for one of its calls. All calls of a run get the same error response. */
  const fail = (run: HandlerRun<Result>, error: unknown, { message }: CallContext<Identity>): never => {
    if (!run.forgotten) interceptError(message, (createError) => cache.errorToSend(run, createError));
    throw error;
  };

  const runOnce = (cacheKey: string, params: Params, context: CallContext<Identity>): Promise<Result> => {
    const first = cache.get(cacheKey);
    if (!first) {
      const task = (): Result | PromiseLike<Result> => handler(params, withSignalThatIgnoresDrops(context));
      const run = cache.start(cacheKey, context.message ?? params, task, () => wasCancelled(context.signal));
      return markHandled(run.result.catch((error: unknown) => fail(run, error, context)));
    }
    return first.result.catch((error: unknown) => {
      // `errorToSend` normally forgets a run when `mapError` answers "try again". It is not called if a wrapper passed
      // a context without the original `message`. The answer is also recorded on the error, so it is checked here.
      if (mayRunAgain(error)) cache.forget(first);
      if (wasCancelled(context.signal)) throw error;
      return first.forgotten ? runOnce(cacheKey, params, context) : fail(first, error, context);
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
