import { Queue } from './Queue.js';
import { runGuarded } from './runGuarded.js';
import { runInZone, type ZoneLike } from './Zone.js';

/**
 * Keeps re-entrancy simple, with three rules:
 * - A change runs at once, and to its end, before anyone hears of it.
 * - Emissions go out one at a time, in the order in which they arose.
 * - An event from outside waits until everyone has heard of everything before it.
 */
export class Sequencer {
  readonly #emissions = new Queue<() => void>();
  readonly #events = new Queue<() => void>();
  readonly #zone: ZoneLike | undefined;
  #busy = false;
  #queued = false;

  constructor(zone: ZoneLike | undefined) {
    this.#zone = zone;
  }

  change<T>(task: () => T): T {
    if (this.#busy) return task();
    this.#busy = true;
    try {
      return task();
    } finally {
      this.#drain();
    }
  }

  emit(task: () => void): void {
    this.change(() => this.#queue(this.#emissions, () => runInZone(this.#zone, task)));
  }

  /** Takes the argument apart from the handler, so that a frame costs no closure. */
  event<T>(handle: (argument: T) => void, argument: T): void {
    if (this.#busy) return this.#queue(this.#events, () => handle(argument));
    this.#busy = true;
    runGuarded(handle, argument);
    if (this.#queued) this.#drain();
    else this.#busy = false;
  }

  #queue(queue: Queue<() => void>, task: () => void): void {
    this.#queued = true;
    queue.push(task);
  }

  #drain(): void {
    for (let task; (task = this.#emissions.shift() ?? this.#events.shift());) runGuarded(task, undefined);
    this.#busy = this.#queued = false;
  }
}
