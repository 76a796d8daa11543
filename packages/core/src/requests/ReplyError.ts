import { isError, isPlainObject, isRecord } from '../support/checks.js';

/** A server's refusal, in a protocol of its own: what a requester's `error` or a topic's `end` picked out. */
export class ReplyError extends Error {
  /** Tells the class apart even where ESM and CJS have each loaded a copy of it. */
  override readonly name = 'ReplyError';
  /** What `error` or `end` gave. */
  readonly data: unknown;

  /** The message is `data` if that is text or a number, or else its `message`, or that of its first item. */
  constructor(data: unknown) {
    const first: unknown = Array.isArray(data) ? data[0] : data;
    const text = isRecord(first) ? first.message : first;
    super(typeof text === 'string' || typeof text === 'number' ? String(text) : 'The server answered with an error');
    this.data = data;
  }
}

/** A decoded `{ name, message }` is the server's data, though it has the shape of an error. */
export function toReplyError(found: unknown): Error {
  return isError(found) && !isPlainObject(found) ? found : new ReplyError(found);
}
