import { Queue } from './Queue.js';
import { runGuarded } from './runGuarded.js';
import { runInZone, type ZoneLike } from './Zone.js';

/**
 * Makes re-entrancy safe. A subscriber may call any method of a connector from inside any emission, and a transport
 * may raise an event from inside a call that we made. All such work goes through one sequencer, which has three rules:
 *
 * 1. A `change` runs at once and to its end before any subscriber is notified. Otherwise a subscriber could see, and
 *    act on, a half-finished state transition.
 * 2. Emissions (`emit`) run one at a time, in the order in which they were queued. Otherwise, if one subscriber
 *    caused a second state while the first was being emitted, later subscribers would see the two in reverse order.
 * 3. An `event` from outside, such as an incoming frame, waits until no emission is queued. Otherwise a frame of a new
 *    socket could reach a subscriber that has not yet been told that the socket is open.
 */
export class Sequencer {
  readonly #emissions = new Queue<() => void>();
  readonly #events = new Queue<() => void>();
  readonly #zone: ZoneLike | undefined;
  #running = false;
  #hasQueuedTasks = false;

  /** Emissions run inside `zone`. */
  constructor(zone: ZoneLike | undefined) {
    this.#zone = zone;
  }

  /** Runs `task` now. Whatever it emits is delivered after the outermost change has returned. */
  change<T>(task: () => T): T {
    if (this.#running) return task();
    this.#running = true;
    try {
      return task();
    } finally {
      this.#runQueuedTasks();
    }
  }

  /** Runs `task`, which notifies subscribers, after the current change and after all earlier emissions. */
  emit(task: () => void): void {
    this.change(() => this.#enqueue(this.#emissions, () => runInZone(this.#zone, task)));
  }

  /** Runs `handler` now if nothing else is running, and otherwise after all queued emissions and earlier events. */
  event(handler: () => void): void;
  /** The same. The argument is passed separately so that an incoming frame does not need a closure. */
  event<T>(handler: (argument: T) => void, argument: T): void;
  event(handler: (argument?: unknown) => void, argument?: unknown): void {
    if (this.#running) return this.#enqueue(this.#events, () => handler(argument));
    this.#running = true;
    runGuarded(handler, argument);
    if (this.#hasQueuedTasks) this.#runQueuedTasks();
    else this.#running = false;
  }

  #enqueue(queue: Queue<() => void>, task: () => void): void {
    this.#hasQueuedTasks = true;
    queue.push(task);
  }

  #runQueuedTasks(): void {
    for (;;) {
      const task = this.#emissions.shift() ?? this.#events.shift();
      if (!task) break;
      runGuarded(task);
    }
    this.#running = false;
    this.#hasQueuedTasks = false;
  }
}
