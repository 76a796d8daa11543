import { isPlain, isRecord } from '../support/checks.js';

/** The bound on the weight of what one socket can make us hold. */
export const MOST_WEIGHT = 64 * 2 ** 20;
/** What a value weighs before its contents. */
const VALUE_WEIGHT = 32;
/** Handlers and validators often recurse, and deeper params could exhaust their stack. */
export const DEEPEST_NESTING = 128;

/**
 * Estimates what holding a value costs: its characters and bytes, and 32 for each value in it. The heap that it takes
 * is at most about twice that. The count stops at the bound, so that a cycle is no trap.
 */
export function weigh(value: unknown, levels = DEEPEST_NESTING, room = MOST_WEIGHT): number {
  if (typeof value === 'string') return VALUE_WEIGHT + value.length;
  if (!isRecord(value) || !levels) return VALUE_WEIGHT;
  if (ArrayBuffer.isView(value)) return VALUE_WEIGHT + value.byteLength;
  // An instance may refer to much that it does not own, such as its database, so only its own members count.
  const below = Array.isArray(value) || isPlain(value) ? levels - 1 : 0;
  let weight = VALUE_WEIGHT;
  if (Array.isArray(value)) {
    for (let index = 0; index < value.length && weight < room; index++) {
      weight += weigh(value[index], below, room - weight);
    }
  } else {
    for (const key of Object.keys(value))
      if (weight < room) weight += key.length + weigh(value[key], below, room - weight);
  }
  return weight;
}

export function nestsWithin(value: unknown, levels: number): boolean {
  if (!isRecord(value) || ArrayBuffer.isView(value)) return true;
  if (!levels) return false;
  if (Array.isArray(value)) return value.every((part) => nestsWithin(part, levels - 1));
  for (const key in value) if (typeof value[key] === 'object' && !nestsWithin(value[key], levels - 1)) return false;
  return true;
}
