// The stored format, which docs/outbox.md defines. Every later release must be able to read what this one stores.
import { wrapError } from '../connector/index.js';
import { deserializeError, serializeError } from '../rpc/index.js';
import { check, isError, isRecord } from '../support/checks.js';
import { randomId } from '../support/randomId.js';

const VERSION = 1;
const KEY_PATTERN = /^(\d{16})-/;

/** One stored call. */
export interface Entry {
  /** The key in the store. Keys sort in the order in which the entries were stored. */
  readonly key: string;
  /** The id that the user sees. */
  readonly id: string;
  /** The id that the server sees. It starts as `id`, and is replaced each time that the handler refuses the call. */
  readonly messageId: string;
  readonly owner: string | undefined;
  readonly method: string;
  readonly params: unknown;
  /** How many sockets were lost while the entry was waiting for an answer. */
  readonly tries: number;
  /** Why the entry failed. An entry without an error is pending. */
  readonly error: Error | undefined;
}

/**
 * Creates a key that sorts after `previousKey`, even if the clock has been set back. A key is a time in microseconds
 * and a random part. The random part ensures that no key is ever used twice, in any tab.
 */
export function keyAfter(previousKey: string): string {
  const time = Math.max(Date.now() * 1000, microsecondsOf(previousKey) + 1);
  return `${String(time).padStart(16, '0')}-${randomId()}`;
}

/** How many milliseconds ago a key was created. */
export function ageOf(key: string): number {
  return Date.now() - microsecondsOf(key) / 1000;
}

function microsecondsOf(key: string): number {
  return Number(KEY_PATTERN.exec(key)?.[1] ?? 0);
}

export function serializeEntry({ id, messageId, owner, method, params, tries, error }: Entry): string {
  const plainError: unknown = error && JSON.parse(serializeError(error));
  return JSON.stringify({ version: VERSION, id, messageId, owner, method, params, tries, error: plainError });
}

/** Parses JSON and freezes it at every depth. Otherwise a subscriber to `items$` could change what is sent. */
export function parseFrozen(text: string): unknown {
  return JSON.parse(text, (_key, value: unknown) => Object.freeze(value));
}

/** Throws `DECODE_FAILED` for an entry that is corrupt, or of a newer version. */
export function deserializeEntry(key: string, text: string): Entry {
  try {
    const value = parseFrozen(text);
    check(isRecord(value) && KEY_PATTERN.test(key), 'it', 'an object whose key starts with 16 digits and a hyphen');
    const { version, id, messageId, owner, method, params, tries, error } = value;
    check(version === VERSION, 'its version', `${VERSION}, not ${String(version)}`);
    check(
      typeof id === 'string' && typeof messageId === 'string' && typeof method === 'string',
      'its ids and method',
      'strings',
    );
    check(owner === undefined || typeof owner === 'string', 'its owner', 'a string');
    check(params === undefined || isRecord(params), 'its params', 'an array or an object');
    check(typeof tries === 'number' && tries >= 0, 'its tries', 'a number, at least 0');
    check(error === undefined || isError(error), 'its error', 'an error');
    return {
      key,
      id,
      messageId,
      owner,
      method,
      params,
      tries,
      error: error && deserializeError(JSON.stringify(error)),
    };
  } catch (cause) {
    throw wrapError(
      'DECODE_FAILED',
      `Outbox entry ${key} cannot be read. It is skipped, and stays in the store`,
      cause,
    );
  }
}
