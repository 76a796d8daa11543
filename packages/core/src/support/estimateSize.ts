import { hasToJson, isRecord } from './checks.js';
import { MAX_DEPTH } from './nestingDepth.js';

/** The size limit for the requests that are being served, and for the messages that one `multiplex()` holds. */
export const MAX_HELD_BYTES = 64 * 2 ** 20;
/** The cost of a string or object, apart from its contents. */
const OVERHEAD_BYTES = 32;
const SMALL_VALUE_BYTES = 4;
const BOXED_NUMBER_BYTES = 12;

/**
 * Estimates the memory that a value takes: its characters and bytes, plus a fixed cost for each member. The real heap
 * use is at most about twice the estimate. Counting stops at `MAX_HELD_BYTES`, so a cyclic value is safe.
 */
export function estimateSize(value: unknown, bytesPerKey = 0): number {
  let size = 0;
  const add = (part: unknown, depthLeft: number): void => {
    if (typeof part === 'string') size += OVERHEAD_BYTES + part.length;
    else if (!isRecord(part)) size += isBoxedNumber(part) ? BOXED_NUMBER_BYTES : SMALL_VALUE_BYTES;
    else if (ArrayBuffer.isView(part)) size += OVERHEAD_BYTES + part.byteLength;
    else if (depthLeft && size < MAX_HELD_BYTES) addMembers(part, depthLeft - 1);
  };
  const addMembers = (object: Record<string, unknown>, depthLeft: number): void => {
    size += OVERHEAD_BYTES;
    if (Array.isArray(object)) {
      for (const part of object) add(part, depthLeft);
    } else if (hasToJson(object)) {
      // Count only what would be sent. An ORM's model, for example, also refers to its whole database connection.
      add(object.toJSON(), depthLeft);
    } else {
      for (const key in object) {
        size += bytesPerKey + key.length;
        add(object[key], depthLeft);
      }
    }
  };
  try {
    // A message is one level deeper than its params.
    add(value, MAX_DEPTH + 1);
  } catch {
    // A getter or `toJSON` threw. The codec will meet the same error and report it.
  }
  return size;
}

/** For a value from the remote end. Keys count for more, since every key may be a new string that no object shares. */
export function estimateReceivedSize(value: unknown): number {
  return estimateSize(value, OVERHEAD_BYTES);
}

/** V8 stores a number on the heap unless it is a 32-bit integer. */
function isBoxedNumber(value: unknown): boolean {
  return typeof value === 'number' && value !== (value | 0);
}
