// Copies of a handler's result or error for `deduplicate` to keep. A copy does not change when the handler's own
// objects do, and does not keep alive the objects that they refer to but that are never sent.
import { hasToJson, isPlainObject, isRecord, messageOf } from '../../support/checks.js';
import { estimateReceivedSize } from '../../support/estimateSize.js';
import { setRetryDelayToSend } from '../retry.js';
import { isRpcError } from '../RpcError.js';

/** The cost of a string, key or object, apart from its contents. */
const OVERHEAD_BYTES = 32;
const SMALL_VALUE_BYTES = 8;
/** V8 stores an object with more keys than this as a hash table, which shares nothing with similar objects. */
const MAX_SHARED_KEYS = 127;
/** An instance with `toJSON` is kept whole if its fields take at most this much. A date or a decimal is that small. */
const MAX_SMALL_INSTANCE_BYTES = 4096;
/** The longest text, other than the message, that the copy of an error keeps. An ordinary stack trace is shorter. */
const MAX_ERROR_FIELD_LENGTH = 2048;

/** A copy of a value, and an estimate of the memory that it takes. */
export interface Snapshot<T> {
  readonly value: T;
  readonly bytes: number;
}

/**
 * Copies a value so that a codec encodes the copy as it does the original. Copying stops once `bytes` has passed
 * `maxBytes`, and the caller must then discard the copy.
 *
 * An instance of a class cannot be copied, because it may have private fields, and a codec may recognise its class. So
 * the instance itself is kept, unless it is large and has `toJSON`. An ORM's model, for example, is replaced by its
 * JSON.
 */
export function copyResult<T>(value: T, maxBytes: number): Snapshot<T> {
  const copier = new Copier(maxBytes, true);
  try {
    // The copy differs from the original only in what is not sent, so it can stand in for a `T`.
    return { value: copier.copy(value, 'result') as T, bytes: copier.bytes };
  } catch {
    // A getter or `toJSON` threw, or the nesting is too deep. The codec will meet the same error and report it.
    return { value, bytes: estimateReceivedSize(value) };
  }
}

/**
 * Copies an error's class, message and short primitive fields. The only object that it keeps is an `RpcError`'s data.
 *
 * Private fields cannot be copied, so a getter of the class could throw on the copy. Each getter is therefore read now,
 * and its value is stored on the copy by the same rule as a field's.
 */
export function copyError(error: unknown, maxBytes: number): Snapshot<unknown> {
  if (!isRecord(error)) return copyResult(error, maxBytes);
  const fields: Record<string, unknown> = {};
  const getters = inheritedGetterNames(error);
  const fieldNames = ['name', 'code', ...Object.getOwnPropertyNames(error)];
  for (const name of new Set([...fieldNames, ...getters])) {
    const value = readField(error, name);
    if (isShortPrimitive(value)) fields[name] = value;
    else if (getters.includes(name)) fields[name] = undefined;
  }
  fields.message = messageOf(error);
  if (isRpcError(error)) fields.data = error.data;
  const { value, bytes } = copyResult(fields, maxBytes);
  const copy = Object.create(Reflect.getPrototypeOf(error), Object.getOwnPropertyDescriptors(value)) as object;
  for (const name of getters) {
    if (!fieldNames.includes(name)) Reflect.defineProperty(copy, name, { enumerable: false });
  }
  // Loggers call these two methods, and they may use private fields too.
  replaceIfThrows(copy, 'toString', Reflect.get(Error.prototype, 'toString'));
  replaceIfThrows(copy, 'toJSON', undefined);
  // Only errors that do not tell the caller to try again are copied. Such an error can still have a `retryAfterMs`, for
  // example from a call that the handler made to another server. The copy must not pass that delay to the caller.
  setRetryDelayToSend(copy, undefined);
  return { value: copy, bytes };
}

/** Lists the getters of an object's class and base classes, other than those of `Object`. */
function inheritedGetterNames(object: object): string[] {
  const prototype = Reflect.getPrototypeOf(object);
  if (!prototype || isPlainObject(object)) return [];
  const names = Object.getOwnPropertyNames(prototype);
  const getters = names.filter((name) => Reflect.getOwnPropertyDescriptor(prototype, name)?.get);
  return [...getters, ...inheritedGetterNames(prototype)];
}

function replaceIfThrows(copy: object, methodName: string, replacement: unknown): void {
  try {
    const method: unknown = Reflect.get(copy, methodName);
    if (typeof method === 'function') method.call(copy);
  } catch {
    Reflect.defineProperty(copy, methodName, { value: replacement, configurable: true, writable: true });
  }
}

function readField(error: Record<string, unknown>, name: string): unknown {
  try {
    return error[name];
  } catch {
    return undefined;
  }
}

function isShortPrimitive(value: unknown): boolean {
  if (typeof value === 'string') return value.length <= MAX_ERROR_FIELD_LENGTH;
  return typeof value === 'number' || typeof value === 'boolean' || value === null;
}

/** A tree of the lists of keys that have been seen. Each path from the root is one list. */
type KeyTree = Map<string, KeyTree>;

/** Makes one deep copy, and counts its size. */
class Copier {
  bytes = 0;
  readonly #maxBytes: number;
  readonly #usesToJson: boolean;
  /** The copy of each object seen so far, so that a cycle ends and a shared object is counted once. */
  readonly #copies = new Map<object, unknown>();
  readonly #seenKeys: KeyTree = new Map();

  constructor(maxBytes: number, usesToJson: boolean) {
    this.#maxBytes = maxBytes;
    this.#usesToJson = usesToJson;
  }

  /** `key` is the value's name or index in its parent. `JSON.stringify` passes it to `toJSON`, so this does too. */
  copy(value: unknown, key: string | number = ''): unknown {
    if (!isRecord(value)) {
      this.bytes += typeof value === 'string' ? OVERHEAD_BYTES + value.length : SMALL_VALUE_BYTES;
      return value;
    }
    if (this.bytes > this.#maxBytes) return undefined;
    if (this.#copies.has(value)) return this.#copies.get(value);
    this.bytes += OVERHEAD_BYTES;
    if (Array.isArray(value)) return this.#copyArray(value);
    if (ArrayBuffer.isView(value) || value instanceof ArrayBuffer) return this.#copyBytes(value);
    if (this.#usesToJson && hasToJson(value)) return this.#copyWithToJson(value, String(key));
    if (isPlainObject(value)) return this.#copyMembers(value);
    return this.#keepInstance(value);
  }

  #copyArray(array: unknown[]): unknown[] {
    const copy = array.slice();
    this.#copies.set(array, copy);
    for (const [index, item] of array.entries()) copy[index] = this.copy(item, index);
    return copy;
  }

  /** A `Uint8Array` is copied, because it is often a small view of a large buffer that its owner reuses. */
  #copyBytes(bytes: ArrayBufferView | ArrayBuffer): unknown {
    const isCopied = bytes instanceof Uint8Array;
    this.bytes += isCopied || !ArrayBuffer.isView(bytes) ? bytes.byteLength : bytes.buffer.byteLength;
    // A `Buffer` has a `slice` of its own that does not copy. This one copies, and keeps the class.
    return isCopied && this.bytes <= this.#maxBytes ? Uint8Array.prototype.slice.call(bytes) : bytes;
  }

  #copyWithToJson(object: Record<string, unknown> & { toJSON(key: string): unknown }, key: string): unknown {
    if (!isPlainObject(object)) {
      const fields = new Copier(MAX_SMALL_INSTANCE_BYTES, false);
      fields.copy(object);
      if (fields.bytes <= MAX_SMALL_INSTANCE_BYTES) {
        this.bytes += fields.bytes;
        // Private fields were not counted above, but they show in the JSON.
        this.copy(object.toJSON(key));
        return object;
      }
    }
    return this.copy(object.toJSON(key));
  }

  #copyMembers(object: Record<string, unknown>): object {
    // A spread keeps a `__proto__` key as an ordinary member, so the assignment below cannot change the prototype.
    const copy = { ...object };
    this.#copies.set(object, copy);
    const keys = Object.keys(copy);
    this.#countKeys(keys);
    for (const key of keys) copy[key] = this.copy(copy[key], key);
    return copy;
  }

  /** Objects that have the same keys in the same order, such as the rows of a table, share one list of them in V8. */
  #countKeys(keys: string[]): void {
    let tree = keys.length <= MAX_SHARED_KEYS ? this.#seenKeys : undefined;
    for (const key of keys) {
      if (!tree?.has(key)) {
        this.bytes += OVERHEAD_BYTES + key.length;
        tree?.set(key, new Map());
      }
      tree = tree?.get(key);
    }
  }

  /** Returns the instance itself, after counting what it holds. */
  #keepInstance(instance: object): object {
    this.#copies.set(instance, instance);
    const isCollection = instance instanceof Map || instance instanceof Set;
    this.copy(isCollection ? [...instance] : { ...instance });
    return instance;
  }
}
