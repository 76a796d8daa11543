import { noop, RESOLVED } from '../support/promises.js';
import { Timer } from '../support/Timer.js';
import type { ZoneLike } from '../support/Zone.js';
import type { PageState } from './pageState.js';

export interface StoreQueueOptions {
  readonly pageState: PageState;
  readonly timeoutMs: number;
  readonly zone: ZoneLike | undefined;
}

/**
 * Runs an outbox's uses of its store one at a time, so that entries are committed in the order of their keys. Otherwise
 * a later entry could be stored, and then sent, before an earlier one.
 *
 * A disposed outbox still finishes its tasks. The next outbox for the same store and owner waits for them, so a
 * component that is destroyed and created again sees all of its earlier writes.
 */
export class StoreQueue {
  /** Whether the current task has been running for longer than `timeoutMs`. */
  isStalled = false;
  readonly #options: StoreQueueOptions;
  readonly #onStallChange: () => void;
  readonly #stallTimer: Timer;
  #lastTask: Promise<unknown>;
  #size = 0;
  #isDisposed = false;

  constructor(options: StoreQueueOptions, onStallChange: () => void) {
    const { pageState, zone } = options;
    this.#options = options;
    this.#onStallChange = onStallChange;
    this.#stallTimer = new Timer(zone);
    this.#lastTask = pageState.unfinishedTasks ?? RESOLVED;
  }

  get isEmpty(): boolean {
    return this.#size === 0;
  }

  run<T>(task: () => Promise<T>): Promise<T> {
    if (this.#size++ === 0) this.#startStallTimer();
    const result = this.#lastTask.then(task).finally(() => this.#onTaskFinished());
    this.#lastTask = result.catch(noop);
    if (this.#isDisposed) this.#registerUnfinishedTasks();
    return result;
  }

  dispose(): void {
    this.#isDisposed = true;
    this.#stallTimer.stop();
    if (!this.isEmpty) this.#registerUnfinishedTasks();
  }

  #registerUnfinishedTasks(): void {
    const { pageState } = this.#options;
    const tasks = Promise.all([pageState.unfinishedTasks, this.#lastTask]).then(() => {
      if (pageState.unfinishedTasks === tasks) pageState.unfinishedTasks = undefined;
    });
    pageState.unfinishedTasks = tasks;
  }

  #onTaskFinished(): void {
    if (--this.#size) this.#startStallTimer();
    else this.#stallTimer.stop();
    if (this.isStalled) this.#setStalled(false);
  }

  #startStallTimer(): void {
    if (!this.#isDisposed) this.#stallTimer.start(this.#options.timeoutMs, () => this.#setStalled(true));
  }

  #setStalled(isStalled: boolean): void {
    this.isStalled = isStalled;
    this.#onStallChange();
  }
}
