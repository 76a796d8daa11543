import type { Observable } from 'rxjs';

const realSetTimeout = globalThis.setTimeout.bind(globalThis);

/** Lets everything that is already due run, in real time, whatever has become of the global timers. */
export function nextTask() {
  return new Promise((resolve) => realSetTimeout(resolve, 1));
}

/** Waits for a condition that no event announces, such as one at the far end. */
export async function until(condition: () => unknown, limitMs = 10_000) {
  const deadline = performance.now() + limitMs;
  while (!(await condition())) {
    if (performance.now() > deadline) throw new Error(`Timed out waiting for ${condition}`);
    await nextTask();
  }
}

/** The means to end each `record` that is still running, for a fixture that checks for leaks. */
export const recordings = new Set<() => void>();

/** Subscribes, and notes all that happens. */
export function record<T>(source: Observable<T>) {
  const seen = { values: [] as T[], error: undefined as any, completed: false, stop: () => subscription.unsubscribe() };
  const subscription = source.subscribe({
    next: (value) => seen.values.push(value),
    error: (error) => (seen.error = error),
    complete: () => (seen.completed = true),
  });
  recordings.add(seen.stop);
  subscription.add(() => recordings.delete(seen.stop));
  return seen;
}

/** What a promise rejects with. */
export function failureOf(promise: Promise<unknown>): Promise<any> {
  return promise.then(
    () => Promise.reject(new Error('Expected a rejection')),
    (error) => error,
  );
}

/** Shows whether a promise has settled, without waiting for it. */
export function track<T>(promise: Promise<T>) {
  const outcome = { state: 'pending', value: undefined as T | undefined, error: undefined as any };
  promise.then(
    (value) => Object.assign(outcome, { state: 'resolved', value }),
    (error) => Object.assign(outcome, { state: 'rejected', error }),
  );
  return outcome;
}

export function range(length: number) {
  return Array.from({ length }, (_, index) => index);
}
