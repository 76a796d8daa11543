import { Timer } from './Timer.js';

/** The work that was begun in one millisecond with one timeout. */
export interface TimeoutGroup<Id> {
  readonly madeAt: number;
  readonly timeoutMs: number;
  readonly timer: Timer;
  ids: Id[];
  pending: number;
}

/** Times work out with one timer for all that is begun together, since a timer each would cost more than a call does. */
export class SharedTimeouts<Id> {
  readonly #expire: (id: Id, deadline: TimeoutGroup<Id>) => void;
  /** Kept even when empty, for the next call in a row. */
  #newest: TimeoutGroup<Id> | undefined;

  /** `expire` also hears of work that has been removed, if other work shares its deadline. */
  constructor(expire: (id: Id, deadline: TimeoutGroup<Id>) => void) {
    this.#expire = expire;
  }

  add(id: Id, timeoutMs: number): TimeoutGroup<Id> {
    const now = Date.now();
    let deadline = this.#newest;
    if (deadline?.madeAt !== now || deadline.timeoutMs !== timeoutMs || !deadline.timer.running) {
      // In this order Node keeps its list of timers for this duration, and need not build it again.
      deadline = this.#start(now, timeoutMs);
      this.stopIdleTimer();
      this.#newest = deadline;
    }
    deadline.ids.push(id);
    deadline.pending++;
    return deadline;
  }

  remove(deadline: TimeoutGroup<Id>): void {
    if (--deadline.pending) return;
    deadline.ids = [];
    if (deadline !== this.#newest) deadline.timer.stop();
  }

  /** Stops keeping a timer for calls to come. */
  stopIdleTimer(): void {
    if (!this.#newest?.pending) this.#newest?.timer.stop();
    this.#newest = undefined;
  }

  #start(madeAt: number, timeoutMs: number): TimeoutGroup<Id> {
    const deadline: TimeoutGroup<Id> = { madeAt, timeoutMs, timer: new Timer(), ids: [], pending: 0 };
    deadline.timer.start(timeoutMs, () => deadline.ids.splice(0).forEach((id) => this.#expire(id, deadline)));
    return deadline;
  }
}
