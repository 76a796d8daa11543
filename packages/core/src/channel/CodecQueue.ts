import { SocketError, type SocketErrorDetails } from '../connector/index.js';
import { isPromise, markHandled, noop, RESOLVED } from '../support/promises.js';

const MOST_WAITING = 65_536;
const MOST_LENGTH = 64 * 2 ** 20;

/** Hands on the results of a codec in the order of its calls, and at once while none is a promise. */
export class CodecQueue {
  #waiting = 0;
  #length = 0;
  #tail = RESOLVED;

  /** Whether `result` can be used on the spot. */
  isReady<T>(result: T | PromiseLike<T>): result is T {
    return !this.#waiting && !isPromise(result);
  }

  /** Call before giving the codec more work. */
  checkRoom(details?: SocketErrorDetails): void {
    if (this.#waiting < MOST_WAITING && this.#length < MOST_LENGTH) return;
    throw new SocketError(
      'BUFFER_FULL',
      `${MOST_WAITING} messages, or 64 MiB, are already waiting for the codec`,
      details,
    );
  }

  /** `length` is that of the frame, where there is one already. */
  add<T>(
    result: T | PromiseLike<T>,
    onValue: (value: T) => void,
    onError: (error: unknown) => void = noop,
    length = 0,
  ): void {
    if (this.isReady(result)) return onValue(result);
    const settled = markHandled(Promise.resolve(result));
    const leaving =
      <A>(handOn: (argument: A) => void) =>
      (argument: A): void => {
        this.#waiting--;
        this.#length -= length;
        handOn(argument);
      };
    this.#waiting++;
    this.#length += length;
    this.#tail = this.#tail.then(() => settled).then(leaving(onValue), leaving(onError));
  }
}
