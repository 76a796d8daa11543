import { check, isRecord } from '../support/checks.js';

const BRAND = /* @__PURE__ */ Symbol.for('rx-socket-connector.cursor');

/** A stream item with its position, or a position without an item. Create it with {@link withCursor}. */
export interface Cursored<T> {
  /** The position. */
  readonly cursor: unknown;
  /** The item, unless this only marks a position. */
  readonly value?: T;
  /** Distinguishes this from an ordinary item that has `cursor` and `value` members. */
  readonly brand: symbol;
}

/**
 * Marks a position in a stream that you serve, with or without an item. When the caller resumes the stream, your
 * handler gets the last cursor as `context.after`. The caller's subscriber sees only the value.
 *
 * @param cursor - Any value that the codec can encode.
 * @param value - The item.
 *
 * @example
 * ```ts
 * import { type CallContext, withCursor } from 'rx-socket-connector';
 *
 * const lines = ['one', 'two', 'three'];
 *
 * async function* readLines(_params: unknown, { after }: CallContext) {
 *   const start = typeof after === 'number' ? after + 1 : 0;
 *   for (let index = start; index < lines.length; index++) yield withCursor(index, lines[index]);
 * }
 * ```
 */
export function withCursor<T = never>(cursor: unknown, ...value: [value?: T]): Cursored<T> {
  check(cursor !== undefined, 'The cursor', 'defined');
  return value.length ? { brand: BRAND, cursor, value: value[0] } : { brand: BRAND, cursor };
}

export function isCursored(item: unknown): item is Cursored<unknown> {
  return isRecord(item) && item.brand === BRAND;
}
