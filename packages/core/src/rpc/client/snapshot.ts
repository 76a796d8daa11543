import { isPlainObject, isRecord } from '../../support/checks.js';

/**
 * Copies the arrays, plain objects and bytes of params that will be sent more than once, so that a later change does
 * not show. `structuredClone` would strip the prototypes that a codec needs, such as that of a class with `toJSON`.
 */
export function snapshot(value: unknown, ancestors: readonly unknown[] = []): unknown {
  // A cycle is left for the codec to refuse.
  if (!isRecord(value) || ancestors.includes(value)) return value;
  const copy = (part: unknown): unknown => snapshot(part, [...ancestors, value]);
  if (Array.isArray(value)) return value.map(copy);
  if (value instanceof Uint8Array) return Uint8Array.prototype.slice.call(value);
  if (!isPlainObject(value)) return value;
  return Object.fromEntries(Object.entries(value).map(([key, part]) => [key, copy(part)]));
}
