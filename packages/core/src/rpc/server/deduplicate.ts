import { isSocketError } from '../../connector/index.js';
import { abort } from '../../support/abort.js';
import { check, checkCallbacks, checkNumber } from '../../support/checks.js';
import { onAbort } from '../../support/onAbort.js';
import { waitPassedOn } from '../retry.js';
import type { CallContext, Handler } from '../types.js';
import { IdempotencyCache } from './IdempotencyCache.js';
import { identityKey } from './identityKey.js';

/** The options of {@link deduplicate}. */
export interface DeduplicateOptions<Identity> {
  /** How many answers to keep, over all callers. A repeat of an older one runs again. Default 10,000. */
  remember?: number;
  /** What makes two identities the same caller. Default, their JSON, with the entries of a `Map` and the getters of a class. */
  key?: (identity: Identity) => unknown;
}

/**
 * Makes a handler run each `enqueue`d message once per method and identity. A repeat gets the first answer, result or
 * error, even while that is under way, and a drop does not abort the run. Plain calls pass straight through.
 * A run that says "try again", or rejects after a cancel, is forgotten. Make it once, and share it among a server's peers.
 */
export function deduplicate<Params, Result, Identity = unknown>(
  handler: Handler<Params, Result, Identity>,
  options: DeduplicateOptions<Identity> = {},
): Handler<Params, Result, Identity> {
  const { remember = 10_000, key = (identity): unknown => identity } = options;
  check(typeof handler === 'function', 'The handler', 'a function');
  checkNumber('remember', remember, 1, true);
  checkCallbacks(options, 'key');
  const runs = new IdempotencyCache<Result>(remember);

  const runOnce = (id: string, params: Params, context: CallContext<Identity>): Promise<Result> => {
    const first = runs.get(id);
    if (!first) {
      const run = (): Result | PromiseLike<Result> => handler(params, survivingDrops(context));
      return runs.start(id, context.message ?? params, run, () => wasCancelled(context.signal));
    }
    return first.answer.catch((error: unknown) => {
      // `mapError` is asked only after a run has ended, so this is where we learn what it made of the error.
      const again = waitPassedOn(error) !== undefined;
      if (again) runs.forget(id, first);
      if (wasCancelled(context.signal) || (!again && !first.cancelled)) throw error;
      return runOnce(id, params, context);
    });
  };

  return (params, context) => {
    const { method, identity, messageId } = context;
    if (messageId === undefined) return handler(params, context);
    return runOnce(JSON.stringify([method, identityKey(key(identity)), messageId]), params, context);
  };
}

/** A drop aborts the signal too, but with the socket's error. */
function wasCancelled(signal: AbortSignal | undefined): boolean {
  return !!signal?.aborted && !isSocketError(signal.reason);
}

/** The same context, with a signal that only the caller's own cancel aborts. It too is made on first use. */
function survivingDrops<Identity>(context: CallContext<Identity>): CallContext<Identity> {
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
