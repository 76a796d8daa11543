import { RESOLVED } from '../../support/promises.js';

/**
 * The result of an internal send. It is `undefined` if the socket took the message at once, which is the usual case and
 * lets the caller skip all promise handling. Otherwise it is a promise that settles when the message is written or
 * fails.
 */
export type PendingSend = Promise<void> | undefined;

/** Converts to the result of a public `send()`. All immediate sends return the same resolved promise. */
export function toPublicSend(pending: PendingSend): Promise<void> {
  return pending ?? RESOLVED;
}

/** Converts the result of a public `send()` back, by recognising the promise that {@link toPublicSend} returns. */
export function fromPublicSend<T>(result: T): T | undefined {
  return result === RESOLVED ? undefined : result;
}
