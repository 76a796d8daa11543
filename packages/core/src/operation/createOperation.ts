import type { Observable } from 'rxjs';
import { check, checkZone } from '../support/checks.js';
import { OperationImpl } from './OperationImpl.js';
import type { Operation, OperationOptions } from './types.js';

/**
 * Tracks the loading, success and failure state of a job, with optional retries and polling. The job returns a promise
 * or an Observable, and each value of an Observable counts as a success. A new trigger aborts the run before it, and
 * polls never overlap.
 *
 * @example
 * ```ts
 * import { createOperation, createRpcClient } from 'rx-socket-connector';
 * import { BrowserWebSocketConnector } from 'rx-socket-connector/browser';
 *
 * interface Api {
 *   listUsers: { request: { team: string }; response: string[] };
 * }
 *
 * const rpc = createRpcClient<Api>(new BrowserWebSocketConnector('/rpc'));
 * const users = createOperation((team: string, { signal }) => rpc.call('listUsers', { team }, { signal }), {
 *   retry: { times: 3 },
 * });
 *
 * users.state$.subscribe(({ status, data, error }) => console.log(status, error ?? data));
 * users.trigger('red');
 * ```
 */
export function createOperation<Payload = unknown, Data = unknown>(
  job: (payload: Payload, context: { readonly signal: AbortSignal }) => PromiseLike<Data> | Observable<Data>,
  options: OperationOptions = {},
): Operation<Payload, Data> {
  check(typeof job === 'function', 'The job', 'a function');
  checkZone(options.zone);
  return new OperationImpl(job, options);
}
