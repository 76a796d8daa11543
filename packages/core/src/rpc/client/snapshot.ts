import { isPlainObject, isRecord } from '../../support/checks.js';

/**
 * Copies params that may be sent more than once, so that later changes by the caller are not sent. It copies arrays,
 * plain objects and bytes. `structuredClone` would also strip prototypes that a codec needs, such as one with `toJSON`.
 */
export function snapshot(value: unknown, ancestors: readonly unknown[] = []): unknown {
  // A cycle is left as it is, and the codec will report it.
  if (!isRecord(value) || ancestors.includes(value)) return value;
  const copy = (part: unknown): unknown => snapshot(part, [...ancestors, value]);
  if (Array.isArray(value)) return value.map(copy);
  if (value instanceof Uint8Array) return Uint8Array.prototype.slice.call(value);
  if (!isPlainObject(value)) return value;
  return Object.fromEntries(Object.entries(value).map(([key, part]) => [key, copy(part)]));
}
