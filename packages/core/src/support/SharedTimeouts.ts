import { Timer } from './Timer.js';

/** The requests that started in the same millisecond with the same timeout, and their one timer. */
export interface TimeoutGroup<Id> {
  readonly startedAt: number;
  readonly timeoutMs: number;
  readonly timer: Timer;
  /** Includes the ids of finished requests, until the whole group has finished. */
  ids: Id[];
  pendingCount: number;
}

/** Timeouts for many requests. Those that start together share a timer, because a timer costs more than an RPC call. */
export class SharedTimeouts<Id> {
  readonly #onTimeout: (id: Id, timeoutMs: number) => void;
  /** Its timer keeps running when the group empties, because the next request often follows at once. */
  #newest: TimeoutGroup<Id> | undefined;

  /** `onTimeout` may be called for a request that has already finished, so it must look the id up. */
  constructor(onTimeout: (id: Id, timeoutMs: number) => void) {
    this.#onTimeout = onTimeout;
  }

  add(id: Id, timeoutMs: number): TimeoutGroup<Id> {
    const now = Date.now();
    let group = this.#newest;
    if (group?.startedAt !== now || group.timeoutMs !== timeoutMs || !group.timer.running) {
      // Start the new timer first. Node keeps one timer list for each duration, and would delete and rebuild an empty
      // one.
      group = this.#startGroup(now, timeoutMs);
      this.stopIdleTimer();
      this.#newest = group;
    }
    group.ids.push(id);
    group.pendingCount++;
    return group;
  }

  /** Records that one of the group's requests has finished. */
  remove(group: TimeoutGroup<Id>): void {
    if (--group.pendingCount) return;
    group.ids = [];
    if (group !== this.#newest) group.timer.stop();
  }

  /** Stops the timer that was kept running for further requests, unless a request still uses it. */
  stopIdleTimer(): void {
    if (!this.#newest?.pendingCount) this.#newest?.timer.stop();
    this.#newest = undefined;
  }

  #startGroup(startedAt: number, timeoutMs: number): TimeoutGroup<Id> {
    const group: TimeoutGroup<Id> = { startedAt, timeoutMs, timer: new Timer(), ids: [], pendingCount: 0 };
    group.timer.start(timeoutMs, () => {
      for (const id of group.ids.splice(0)) this.#onTimeout(id, timeoutMs);
    });
    return group;
  }
}
