import { DONE } from './promises.js';

/** Enough promise turns for `Promise.all` and several async wrappers. */
const GRACE_TURNS = 16;

/**
 * Gives the code that follows an `await` its chance to run, and then runs `task` if it is still `needed`. A timer
 * would stall under fake time, let later code in too, and cost more than a call does.
 */
export async function afterGrace(needed: () => unknown, task: () => void): Promise<void> {
  for (let turn = 0; turn < GRACE_TURNS; turn++) {
    await DONE;
    if (!needed()) return;
  }
  task();
}
