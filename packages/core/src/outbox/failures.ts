// What a failed send means for its entry. This implements the table "When a send fails" in docs/outbox.md.
import { isSocketError, SERVICE_RESTART, wrapError } from '../connector/index.js';
import { type AttemptOutcome, HANDLER_FAILED, isRpcError } from '../rpc/index.js';
import { toError } from '../support/checks.js';
import type { Entry } from './format.js';

/** The close code of a server whose client's login has expired. */
const UNAUTHORIZED = 3000;
/** JSON-RPC reserves the codes from here up to `HANDLER_FAILED`. */
const LOWEST_RESERVED_CODE = -32768;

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

/** Counts a send that got no answer, and fails the entry if that was its last try. */
export function withTryCounted(entry: Entry, cause: Error, maxTries: number): Entry {
  const tries = entry.tries + 1;
  if (tries < maxTries) return { ...entry, tries };
  const error = wrapError('CONNECTION_LOST', `The entry was sent ${tries} times with no answer`, cause);
  return { ...entry, tries, error };
}

/**
 * Fails an entry, and chooses the message id for a later `retry()`.
 *
 * If the handler refused the call, the id must change, because `deduplicate` would repeat the refusal. In every other
 * case it must not. An error such as "method not found" comes from before the handler, and says nothing of an earlier
 * send, which a tab may have made just before it crashed. With -32603, the handler ran but its result could not be sent.
 */
export function withFailure(entry: Entry, error: Error): Entry {
  const isFromHandler = isRpcError(error) && (error.code >= HANDLER_FAILED || error.code < LOWEST_RESERVED_CODE);
  return { ...entry, error, messageId: isFromHandler ? nextMessageId(entry) : entry.messageId };
}

/** The id is counted, not random. Two tabs that both hear of one refusal must choose the same id, or both would run. */
function nextMessageId({ id, messageId }: Entry): string {
  const prefix = `${id}:retry:`;
  const retries = messageId.startsWith(prefix) ? Number(messageId.slice(prefix.length)) : 0;
  return `${prefix}${retries + 1}`;
}
