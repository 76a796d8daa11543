// What a failed send means for its entry. This implements the table "When a send fails" in docs/outbox.md.
import { isSocketError, SERVICE_RESTART, UNAUTHORIZED, wrapError } from '../connector/index.js';
import {
  type AttemptOutcome,
  HANDLER_FAILED,
  INTERNAL_ERROR,
  INVALID_PARAMS,
  INVALID_REQUEST,
  isRpcError,
  METHOD_NOT_FOUND,
  PARSE_ERROR,
  TOO_BUSY,
} from '../rpc/index.js';
import { toError } from '../support/checks.js';
import type { Entry } from './format.js';

/** The codes with which this library refuses a call before its handler runs. A handler may throw them too. */
const LIBRARY_CODES = [PARSE_ERROR, INVALID_REQUEST, METHOD_NOT_FOUND, INVALID_PARAMS, TOO_BUSY];
/** Every release answers its running calls with this message and `HANDLER_FAILED` when their peer is disposed. */
const PEER_DISPOSED = 'The serving peer was disposed';

export type FailedAttempt = Exclude<AttemptOutcome, { retry: 'done' }>;

/**
 * - `deferred`: the server asked for the entry to be sent later, with "try again" or by the way it closed the socket.
 * - `login`: the server or `prepare` says that nobody is logged in.
 * - `interrupted`: this end stopped the attempt, or the call was never written.
 * - `unanswered`: the socket was lost after the call was written.
 * - `final`: sending the entry again would not help.
 */
export interface Failure {
  readonly kind: 'deferred' | 'login' | 'interrupted' | 'unanswered' | 'final';
  readonly error: Error;
}

export function classifyFailure({ retry, error: thrown, written }: FailedAttempt, closedByUs: boolean): Failure {
  const error = toError(thrown);
  if (typeof retry === 'number') return { kind: 'deferred', error };
  // What `prepare` throws is the `cause`.
  const authError = [error, error.cause].find((each) => isSocketError(each) && each.code === 'AUTH_FAILED');
  if (authError && retry === 'never') return { kind: 'login', error: toError(authError) };
  const { code, closeCode } = isSocketError(error) ? error : { code: undefined, closeCode: undefined };
  if (code === 'DISPOSED' || code === 'RESET') return { kind: 'interrupted', error };
  if (retry === 'never') return { kind: 'final', error };
  if (!written || closedByUs) return { kind: 'interrupted', error };
  return { kind: closeCode === SERVICE_RESTART || closeCode === UNAUTHORIZED ? 'deferred' : 'unanswered', error };
}

/** Counts a socket that was lost before the answer, and fails the entry if that was its last try. */
export function withTryCounted(entry: Entry, cause: Error, maxTries: number): Entry {
  const tries = entry.tries + 1;
  if (tries < maxTries) return { ...entry, tries };
  const error = wrapError('CONNECTION_LOST', `The entry was sent ${tries} times with no answer`, cause);
  return { ...entry, tries, error };
}

/** Whether an attempt may have taken effect, although it did not succeed. */
export function mayHaveTakenEffect({ error, written }: FailedAttempt): boolean {
  // A "not logged in" answer is the `cause` of an `AUTH_FAILED` error.
  const answer = [error, toError(error).cause].find(isRpcError);
  if (!answer) return written;
  // With `INTERNAL_ERROR`, the handler ran but its result could not be sent. After a disposal it may still be running.
  return answer.code === INTERNAL_ERROR || (answer.code === HANDLER_FAILED && answer.message === PEER_DISPOSED);
}

/**
 * Whether `retry()` needs a new message id after this final failure. It does if the handler refused the call, because
 * `deduplicate` would repeat the refusal. But under a new id, a send that has already taken effect would do so again.
 *
 * A refusal by the handler proves that no send under this id took effect. One with a code of the library's may come
 * from before the handler, and proves nothing. The id then changes only if every earlier send is known to have been
 * refused.
 */
export function needsNewMessageId(attempt: FailedAttempt, wereAllSendsRefused: boolean): boolean {
  const { error } = attempt;
  if (!isRpcError(error) || mayHaveTakenEffect(attempt)) return false;
  return wereAllSendsRefused || !LIBRARY_CODES.includes(error.code);
}

/**
 * Two tabs that both hear of one refusal must choose the same id, or both retries would run. So the id is made from a
 * count of the refusals. It includes the key, so that an entry never repeats the ids of an earlier one with its `id`.
 */
export function nextMessageId({ id, key, messageId }: Entry): string {
  const prefix = `${id}:retry:${key}:`;
  const retries = messageId.startsWith(prefix) ? Number(messageId.slice(prefix.length)) : 0;
  return `${prefix}${retries + 1}`;
}
