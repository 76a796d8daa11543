import { isSocketError } from '../connector/index.js';
import { check, checkCallbacks, checkNumber } from '../support/checks.js';
import { Fifo } from '../support/Fifo.js';
import { onAbort } from '../support/onAbort.js';
import { RpcError } from './RpcError.js';
import type { CallContext, Handler } from './types.js';
import { TOO_BUSY } from './wire.js';

/** Runs outlive their sockets, and so escape `maxInFlight`. */
const MOST_RUNNING = 100_000;

/** The options of {@link deduplicate}. */
export interface DeduplicateOptions<Identity> {
  /** How many answers to keep, over all callers. A repeat of an older one runs again. Default 10,000. */
  remember?: number;
  /** What makes two identities the same caller. Default, their JSON. */
  key?: (identity: Identity) => unknown;
}

/**
 * Makes a handler run each `enqueue`d message once per method and identity. A repeat gets the first answer, result or
 * error, even while that is under way, and a drop does not abort the run. Plain calls pass straight through.
 * Make it once, and share it among a server's peers.
 */
export function deduplicate<Params, Result, Identity = unknown>(
  handler: Handler<Params, Result, Identity>,
  options: DeduplicateOptions<Identity> = {},
): Handler<Params, Result, Identity> {
  const { remember = 10_000, key = (identity): unknown => identity } = options;
  check(typeof handler === 'function', 'The handler', 'a function');
  checkNumber('remember', remember, 1, true);
  checkCallbacks(options, 'key');
  const answers = new Map<string, Promise<Result>>();
  /** Oldest first. A run joins when it ends, so one under way is never forgotten. */
  const finished = new Fifo<string>();

  return (params, context) => {
    if (context.messageId === undefined) return handler(params, context);
    const id = JSON.stringify([context.method, key(context.identity), context.messageId]);
    const first = answers.get(id);
    if (first) return first;
    if (answers.size - finished.size >= MOST_RUNNING) {
      throw new RpcError(TOO_BUSY, `Too busy: ${MOST_RUNNING} deduplicated calls are running`);
    }
    const answer = new Promise<Result>((resolve) => resolve(handler(params, survivingDrops(context))));
    const finish = (): void => {
      finished.push(id);
      if (finished.size > remember) answers.delete(finished.shift() ?? id);
    };
    answers.set(id, answer);
    answer.then(finish, finish);
    return answer;
  };
}

/** The same context, with a signal that only the caller's own cancel aborts. */
function survivingDrops<Identity>(context: CallContext<Identity>): CallContext<Identity> {
  let controller: AbortController | undefined;
  return {
    ...context,
    get signal(): AbortSignal {
      if (controller) return controller.signal;
      const own = (controller = new AbortController());
      const { signal } = context;
      const forward = (): void => (isSocketError(signal.reason) ? undefined : own.abort(signal.reason));
      if (signal.aborted) forward();
      else onAbort(signal, forward);
      return own.signal;
    },
  };
}
