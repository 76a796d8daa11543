// The stored format, as docs/outbox.md defines it. What a release has stored, every later one must read.
import { wrapError } from '../connector/index.js';
import { deserializeError, serializeError } from '../rpc/index.js';
import { check, isError, isRecord } from '../support/checks.js';
import { randomId } from '../support/randomId.js';

const VERSION = 1;
const KEY_PATTERN = /^(\d{16})-/;

/** One stored call. */
export interface Entry {
  /** Keys sort in the order of storing. */
  readonly key: string;
  readonly id: string;
  /** The id on the wire. It differs from `id` once the server has refused the call under that one. */
  readonly messageId: string;
  readonly owner: string | undefined;
  readonly method: string;
  readonly params: unknown;
  readonly tries: number;
  /** An entry that has one has failed. */
  readonly error: Error | undefined;
}

/** A key after `latest`, even if the clock has been set back. Its random part keeps it from ever coming again. */
export function keyAfter(latest: string): string {
  const place = Math.max(Date.now() * 1000, Number(KEY_PATTERN.exec(latest)?.[1] ?? 0) + 1);
  return `${String(place).padStart(16, '0')}-${randomId()}`;
}

export function serializeEntry({ id, messageId, owner, method, params, tries, error }: Entry): string {
  const packed: unknown = error && JSON.parse(serializeError(error));
  return JSON.stringify({ version: VERSION, id, messageId, owner, method, params, tries, error: packed });
}

/** Params are shown in `items$`, where a change to them would change what is sent. */
export function parseFrozen(text: string): unknown {
  return JSON.parse(text, (_key, value: unknown) => Object.freeze(value));
}

/** Throws `DECODE_FAILED` for an entry that is corrupt, or of a newer version. */
export function deserializeEntry(key: string, text: string): Entry {
  try {
    const value: unknown = parseFrozen(text);
    check(isRecord(value) && KEY_PATTERN.test(key), 'it', 'an object, under a key of ours');
    const { version, id, messageId, owner, method, params, tries, error } = value;
    check(version === VERSION, 'its version', `${VERSION}, not ${String(version)}`);
    check(
      typeof id === 'string' && typeof messageId === 'string' && typeof method === 'string',
      'its ids and method',
      'strings',
    );
    check(owner === undefined || typeof owner === 'string', 'its owner', 'a string');
    check(params === undefined || isRecord(params), 'its params', 'an array or an object');
    check(typeof tries === 'number' && tries >= 0, 'its tries', 'a count');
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
    throw wrapError('DECODE_FAILED', `The outbox's entry ${key} cannot be read, and is left as it is`, cause);
  }
}
