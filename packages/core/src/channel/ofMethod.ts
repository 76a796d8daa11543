import { mergeMap, type OperatorFunction } from 'rxjs';
import { check, isRecord } from '../support/checks.js';

/** Picks the params of one JSON-RPC notification out of decoded values, batches included. `T` is not checked. */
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
