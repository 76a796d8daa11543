import { check } from '../support/checks.js';
import { sharedInstance } from '../support/sharedInstance.js';

/** Matches a reply with its request, or a message with its topic. A number and its decimal string are the same id. */
export type RequestId = string | number;

let counter: { last: number } | undefined;

/** Returns the next value of one program-wide counter, so that the users of a socket never pick the same id. */
export function uniqueId(): number {
  counter ??= sharedInstance(globalThis, 'ids', () => ({ last: 0 }));
  return ++counter.last;
}

export function checkId(name: string, id: RequestId): RequestId {
  check(typeof id === 'string' || Number.isFinite(id), name, 'a string or a number');
  return id;
}

/** Converts an id for comparison. Servers often echo a numeric id as a string. */
export function normalizeId(id: unknown): unknown {
  return typeof id === 'number' ? String(id) : id;
}
