/**
 * 128 random bits, in hex. Pages served over plain HTTP have no `crypto.randomUUID`, and React Native has no `crypto`.
 */
export function randomId(): string {
  const words = new Uint32Array(4);
  const random =
    typeof crypto === 'undefined' ? words.map(() => Math.random() * 2 ** 32) : crypto.getRandomValues(words);
  return Array.from(random, (word) => word.toString(16).padStart(8, '0')).join('');
}
