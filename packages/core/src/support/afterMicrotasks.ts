import { nextMicrotask } from './promises.js';

/** Enough promise turns for `Promise.all` and several async wrappers. */
const GRACE_TURNS = 16;

/**
 * Gives the code that follows an `await` its chance to run, and then runs `task` if it is still `needed`. A timer
 * would stall under fake time, let later code in too, and cost more than a call does. An `await` would leave the zone.
 */
export function afterMicrotasks(needed: () => unknown, task: () => void): void {
  let turns = 0;
  const turn = (): void => {
    if (!needed()) return;
    if (++turns < GRACE_TURNS) nextMicrotask(turn);
    else task();
  };
  nextMicrotask(turn);
}
