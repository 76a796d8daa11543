import { check, isRecord } from '../../support/checks.js';

const BRAND = /* @__PURE__ */ Symbol.for('rx-socket-connector.cursor');

/** A stream item with its position, or a position alone. Made by {@link withCursor}. */
export interface Cursored<T> {
  /** The position. */
  readonly cursor: unknown;
  /** The item, unless this only marks a position. */
  readonly value?: T;
  /** Keeps a look-alike object from passing for one of these. */
  readonly brand: symbol;
}

/**
 * Marks a position in a served stream, with or without an item. A caller that resumes gets it back as `context.after`.
 * The caller's subscriber sees only the value.
 * @param cursor - Anything that the codec can carry.
 * @param value - The item.
 */
export function withCursor<T = never>(cursor: unknown, ...value: [value?: T]): Cursored<T> {
  check(cursor !== undefined, 'The cursor', 'defined');
  return value.length ? { brand: BRAND, cursor, value: value[0] } : { brand: BRAND, cursor };
}

export function isCursored(item: unknown): item is Cursored<unknown> {
  return isRecord(item) && item.brand === BRAND;
}
