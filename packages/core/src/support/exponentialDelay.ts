/** The delay before retry number `attempt`, counted from 1. It starts at `initialMs` and doubles up to `maxMs`. */
export function exponentialDelay(initialMs: number, attempt: number, maxMs: number): number {
  // After enough attempts the factor is Infinity, and 0 * Infinity is NaN.
  return initialMs === 0 ? 0 : Math.min(initialMs * 2 ** (attempt - 1), maxMs);
}
