import { SocketError } from '../connector/index.js';
import { isPromise, markHandled, noop, RESOLVED } from '../support/promises.js';

const MAX_WAITING_MESSAGES = 65_536;
const MAX_WAITING_LENGTH = 64 * 2 ** 20;

/** Delivers a codec's results in the order of its calls, even if some are promises that settle out of order. */
export class CodecQueue {
  #waitingMessages = 0;
  #waitingLength = 0;
  #tail = RESOLVED;

  /** Whether `result` can be used right now: it is not a promise, and no earlier result is still waiting. */
  isReady<T>(result: T | PromiseLike<T>): result is T {
    return !this.#waitingMessages && !isPromise(result);
  }

  /** Throws `BUFFER_FULL` if too much is waiting. Call this before giving the codec more work. */
  checkRoom(closeCode?: number): void {
    if (this.#waitingMessages < MAX_WAITING_MESSAGES && this.#waitingLength < MAX_WAITING_LENGTH) return;
    const message = `${MAX_WAITING_MESSAGES} messages, or 64 MiB, are already waiting for the codec`;
    throw new SocketError('BUFFER_FULL', message, closeCode ? { closeCode } : {});
  }

  /** `length` is the length of the frame that is being decoded. It is not known for a value that is being encoded. */
  add<T>(
    result: T | PromiseLike<T>,
    onValue: (value: T) => void,
    onError: (error: unknown) => void = noop,
    length = 0,
  ): void {
    if (this.isReady(result)) return onValue(result);
    const promise = markHandled(Promise.resolve(result));
    const dequeue = (): void => {
      this.#waitingMessages--;
      this.#waitingLength -= length;
    };
    this.#waitingMessages++;
    this.#waitingLength += length;
    this.#tail = this.#tail
      .then(() => promise)
      .then(
        (value) => {
          dequeue();
          onValue(value);
        },
        (error: unknown) => {
          dequeue();
          onError(error);
        },
      );
  }
}
