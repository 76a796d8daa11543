import type { Observable } from 'rxjs';
import { check, checkZone } from '../support/checks.js';
import { OperationImpl } from './OperationImpl.js';
import type { Operation, OperationOptions } from './types.js';

/**
 * Tracks the state of a job that returns a promise or an Observable, with retries and polling. Each value of an
 * Observable is a success. The newest trigger wins and aborts the one before, and polls never overlap.
 */
export function createOperation<Payload = unknown, Data = unknown>(
  job: (payload: Payload, context: { readonly signal: AbortSignal }) => PromiseLike<Data> | Observable<Data>,
  options: OperationOptions = {},
): Operation<Payload, Data> {
  check(typeof job === 'function', 'The job', 'a function');
  checkZone(options.zone);
  return new OperationImpl(job, options);
}
