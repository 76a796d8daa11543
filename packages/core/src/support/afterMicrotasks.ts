import { nextMicrotask } from './promises.js';

/** Enough for a result to pass through `Promise.all` and several nested async functions. */
const MICROTASK_TURNS = 16;

/**
 * Runs `task` after the user's code that follows an `await` has had a chance to run. The wait is cancelled as soon as
 * `isNeeded` returns false.
 *
 * JavaScript has no signal for "the microtask queue is empty", so this waits a fixed number of microtasks. A timer
 * would never fire under a test's fake clock, would let unrelated events run first, and costs more than an RPC call.
 * It chains `then` callbacks because a native `await` would leave Angular's zone.
 */
export function afterMicrotasks(task: () => void, isNeeded: () => boolean = () => true): void {
  let turns = 0;
  const turn = (): void => {
    if (!isNeeded()) return;
    if (++turns < MICROTASK_TURNS) nextMicrotask(turn);
    else task();
  };
  nextMicrotask(turn);
}
