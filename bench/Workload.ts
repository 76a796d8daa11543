/** Does `count` units of work, checks the result, and resolves when the last has arrived: with its cost, if it has one. */
export type Run = (count: number) => Promise<number | void>;

/** One library's way of doing a workload. The two halves run in different processes. */
export interface Contender {
  serve(port: number): Promise<unknown>;
  connect(url: string): Promise<Run>;
}

export interface Workload {
  readonly title: string;
  /** Makes a measurement one run of this size, and not a series of short slices. */
  readonly count?: number;
  /** The unit of a cost that each run measures for itself, where less is better. By default the measure is a rate. */
  readonly cost?: string;
  /** Loaded on demand, so that a process holds only the library that it measures. `ours` is compared with the rest. */
  readonly contenders: Record<string, () => Contender | Promise<Contender>>;
}

export const TOPICS = 1000;

export interface Tick {
  topic: string;
  price: number;
  note: string;
}

/** About 100 bytes as JSON. */
export function tick(n: number): Tick {
  return { topic: `topic-${n % TOPICS}`, price: n, note: 'the quick brown fox jumps over the lazy dog, once again' };
}

/** Makes `count` ticks at an even rate, each with the time at which it was due as its price. */
export function paceTicks(count: number, perSecond: number, onTick: (tick: Tick) => void): Promise<void> {
  const start = Date.now();
  let made = 0;
  return new Promise((resolve) => {
    const timer = setInterval(() => {
      for (let due; made < count && (due = start + (made * 1000) / perSecond) <= Date.now(); made++) {
        onTick({ ...tick(made), price: due });
      }
      if (made < count) return;
      clearInterval(timer);
      resolve();
    }, 5);
  });
}

export function verify(actual: unknown, expected: unknown): void {
  if (actual !== expected) throw new Error(`Wrong result: ${String(actual)}, and not ${String(expected)}`);
}

/** Counts arrivals, and sums a number from each so that they can be checked. */
export class Tally {
  #left = 0;
  #sum = 0;
  #done: (sum: number) => void = () => undefined;

  readonly add = (value: number): void => {
    this.#sum += value;
    if (--this.#left === 0) this.#done(this.#sum);
  };

  /** Resolves with the sum of the next `count` arrivals. */
  expect(count: number): Promise<number> {
    this.#left = count;
    this.#sum = 0;
    return new Promise((resolve) => (this.#done = resolve));
  }
}

/** The sum of the prices of `count` ticks, when the prices repeat after `period`. */
export function sumOfPrices(count: number, period = count): number {
  const upTo = (n: number): number => (n * (n - 1)) / 2;
  return Math.floor(count / period) * upTo(period) + upTo(count % period);
}
