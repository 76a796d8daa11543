import { hasToJson, isRecord } from './checks.js';

/** The bound on the weight of what one socket can make us hold. */
export const MAX_HELD_BYTES = 64 * 2 ** 20;
/** Handlers and validators often recurse, and deeper params could exhaust their stack. */
export const MAX_DEPTH = 128;
/** What a string or object weighs before its contents. */
const OVERHEAD = 32;

/**
 * Estimates what holding a value of our own costs: its characters and bytes, and a little for each of its parts. The
 * heap that it takes is at most about twice that. The count stops at the bound, so that a cycle is no trap.
 */
export function estimateSize(value: unknown, perKey = 0): number {
  let weight = 0;
  const add = (part: unknown, levels: number): void => {
    if (typeof part === 'string') weight += OVERHEAD + part.length;
    else if (!isRecord(part)) weight += typeof part === 'number' && part !== (part | 0) ? 12 : 4;
    else if (ArrayBuffer.isView(part)) weight += OVERHEAD + part.byteLength;
    else if (levels && weight < MAX_HELD_BYTES) addMembers(part, levels - 1);
  };
  const addMembers = (object: Record<string, unknown>, levels: number): void => {
    weight += OVERHEAD;
    if (Array.isArray(object)) for (const part of object) add(part, levels);
    // Such an object may refer to much that it does not own, such as its database.
    else if (hasToJson(object)) add(object.toJSON(), levels);
    else {
      for (const key in object) {
        weight += perKey + key.length;
        add(object[key], levels);
      }
    }
  };
  try {
    add(value, MAX_DEPTH);
  } catch {
    // A getter or `toJSON` has thrown, which is for the codec to report.
  }
  return weight;
}

/** Our own objects share their keys, but the far end may make every key a new one. */
export function estimateReceivedSize(value: unknown): number {
  return estimateSize(value, OVERHEAD);
}

/** It runs for every request, so it looks no closer at a member than it must. */
export function isWithinDepth(value: unknown, levels: number): boolean {
  if (!isRecord(value)) return true;
  if (!levels) return ArrayBuffer.isView(value);
  if (Array.isArray(value)) return value.every((part) => isWithinDepth(part, levels - 1));
  if (ArrayBuffer.isView(value)) return true;
  for (const key in value) {
    const part = value[key];
    if (typeof part === 'object' && !isWithinDepth(part, levels - 1)) return false;
  }
  return true;
}
