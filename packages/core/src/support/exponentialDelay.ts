/** The wait before try number `tries`, when the first is `firstMs` and each is twice the last, up to `maxMs`. */
export function exponentialDelay(firstMs: number, tries: number, maxMs: number): number {
  return Math.min(firstMs && firstMs * 2 ** (tries - 1), maxMs);
}
