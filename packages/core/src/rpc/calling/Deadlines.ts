import { Timer } from '../../support/Timer.js';
import type { Id } from '../wire.js';

/** The calls that were made in one millisecond with one timeout. */
export interface Deadline {
  readonly madeAt: number;
  readonly timeoutMs: number;
  readonly timer: Timer;
  ids: Id[];
  pending: number;
}

/** Times calls out with one timer for all that are made together, since a timer each would cost more than the call. */
export class Deadlines {
  readonly #expire: (id: Id, deadline: Deadline) => void;
  /** Kept even when empty, for the next call in a row. */
  #newest: Deadline | undefined;

  constructor(expire: (id: Id, deadline: Deadline) => void) {
    this.#expire = expire;
  }

  add(id: Id, timeoutMs: number): Deadline {
    const now = Date.now();
    let deadline = this.#newest;
    if (deadline?.madeAt !== now || deadline.timeoutMs !== timeoutMs || !deadline.timer.running) {
      // In this order Node keeps its list of timers for this duration, and need not build it again.
      deadline = this.#start(now, timeoutMs);
      this.rest();
      this.#newest = deadline;
    }
    deadline.ids.push(id);
    deadline.pending++;
    return deadline;
  }

  remove(deadline: Deadline): void {
    if (--deadline.pending) return;
    deadline.ids = [];
    if (deadline !== this.#newest) deadline.timer.stop();
  }

  /** Stops keeping a timer for calls to come. */
  rest(): void {
    if (!this.#newest?.pending) this.#newest?.timer.stop();
    this.#newest = undefined;
  }

  #start(madeAt: number, timeoutMs: number): Deadline {
    const deadline: Deadline = { madeAt, timeoutMs, timer: new Timer(), ids: [], pending: 0 };
    deadline.timer.start(timeoutMs, () => deadline.ids.splice(0).forEach((id) => this.#expire(id, deadline)));
    return deadline;
  }
}
