import { SocketError } from '../connector/index.js';
import { DONE, isPromise, quiet } from '../support/promises.js';

const MOST_WAITING = 65_536;

/** Hands on the results of a codec in the order of its calls, and at once while none is a promise. */
export class InOrder {
  #waiting = 0;
  #tail = DONE;

  /** Whether `result` can be used on the spot. */
  isReady<T>(result: T | PromiseLike<T>): result is T {
    return !this.#waiting && !isPromise(result);
  }

  /** Call before giving the codec more work. */
  checkRoom(): void {
    if (this.#waiting < MOST_WAITING) return;
    throw new SocketError('BUFFER_FULL', `${MOST_WAITING} messages are already waiting for the codec`);
  }

  add<T>(result: T | PromiseLike<T>, onValue: (value: T) => void, onError?: (error: unknown) => void): void {
    if (this.isReady(result)) return onValue(result);
    const settled = quiet(Promise.resolve(result));
    this.#waiting++;
    this.#tail = this.#tail
      .then(() => settled)
      .then(
        (value) => (this.#waiting--, onValue(value)),
        (error: unknown) => (this.#waiting--, onError?.(error)),
      );
  }
}
