import { mergeMap, type OperatorFunction } from 'rxjs';
import { check, isRecord } from '../support/checks.js';

/**
 * An operator that takes decoded values and emits the params of each JSON-RPC notification for `method`, including
 * those inside batches. `T` is not checked at run time.
 *
 * @example
 * ```ts
 * import { decode, ofMethod } from 'rx-socket-connector';
 * import { BrowserWebSocketConnector } from 'rx-socket-connector/browser';
 *
 * new BrowserWebSocketConnector('/rpc').message$
 *   .pipe(decode(), ofMethod<{ user: string }>('joined'))
 *   .subscribe(({ user }) => console.log(user));
 * ```
 */
export function ofMethod<T = unknown>(method: string): OperatorFunction<unknown, T> {
  check(typeof method === 'string', 'The method', 'a string');
  const matches = (message: unknown): message is { params: T } =>
    isRecord(message) && message.method === method && message.id === undefined;
  return mergeMap((value) =>
    [value]
      .flat()
      .filter(matches)
      .map(({ params }) => params),
  );
}
