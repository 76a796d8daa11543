import { isError, isPlainObject, isRecord } from '../support/checks.js';

/**
 * An error that a server sent in its own protocol. It holds what a requester's `error` option or a topic's `end` option
 * returned.
 *
 * @example
 * ```ts
 * import { ReplyError } from 'rx-socket-connector';
 *
 * const error = new ReplyError({ code: 404, message: 'No such symbol' });
 * console.log(error.message, error.data); // No such symbol { code: 404, message: 'No such symbol' }
 * ```
 */
export class ReplyError extends Error {
  /** Identifies the class even when `instanceof` cannot, because both the ESM and the CJS build are loaded. */
  override readonly name = 'ReplyError';
  /** The value that `error` or `end` returned. */
  readonly data: unknown;

  /**
   * The message is `data` itself if it is a string or number, or else `data.message`. For an array, its first item is
   * used.
   */
  constructor(data: unknown) {
    const first: unknown = Array.isArray(data) ? data[0] : data;
    const text = isRecord(first) ? first.message : first;
    super(typeof text === 'string' || typeof text === 'number' ? String(text) : 'The server answered with an error');
    this.data = data;
  }
}

/**
 * Keeps a real `Error` and wraps anything else. A decoded `{ name, message }` looks like an error, but is only data.
 */
export function toReplyError(result: unknown): Error {
  return isError(result) && !isPlainObject(result) ? result : new ReplyError(result);
}
