import { check } from '../support/checks.js';
import { sharedInstance } from '../support/sharedInstance.js';

/** What pairs a reply with its request, or a message with its topic. A number and its decimal string are one id. */
export type RequestId = string | number;

let counter: { last: number } | undefined;

/** One counter for the whole program, so that nothing on one socket ever shares an id with anything else. */
export function uniqueId(): number {
  counter ??= sharedInstance(globalThis, 'ids', () => ({ last: 0 }));
  return ++counter.last;
}

export function checkId(name: string, id: RequestId): RequestId {
  check(typeof id === 'string' || Number.isFinite(id), name, 'a string or a number');
  return id;
}

/** The form in which ids are compared, since servers often echo a number as a string. */
export function normalizeId(id: unknown): unknown {
  return typeof id === 'number' ? String(id) : id;
}
