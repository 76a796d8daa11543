import { isRecord } from './checks.js';

/**
 * The deepest nesting allowed in incoming params. Handlers and validators often recurse, and could run out of stack.
 */
export const MAX_DEPTH = 128;

/** Whether a value nests no more than `depth` arrays or objects. This runs for every request, so it is kept cheap. */
export function isWithinDepth(value: unknown, depth: number): boolean {
  if (!isRecord(value)) return true;
  if (!depth) return ArrayBuffer.isView(value);
  if (Array.isArray(value)) return value.every((part) => isWithinDepth(part, depth - 1));
  if (ArrayBuffer.isView(value)) return true;
  for (const key in value) {
    const part = value[key];
    if (typeof part === 'object' && !isWithinDepth(part, depth - 1)) return false;
  }
  return true;
}
