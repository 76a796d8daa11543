import { abortReasonOf } from './abort.js';
import type { ZoneLike } from './Zone.js';

export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null;
}

/** Whether an object is a plain `{}` and not an instance of a class. It also works for objects from another realm. */
export function isPlainObject(value: object): boolean {
  const prototype = Reflect.getPrototypeOf(value);
  return !prototype || !Reflect.getPrototypeOf(prototype);
}

export function hasToJson(value: Record<string, unknown>): value is { toJSON(): unknown } {
  return typeof value.toJSON === 'function';
}

export function messageOf(error: unknown): string {
  if (!isRecord(error)) return String(error);
  // Node's error for a refused dual-stack connection has a code but no message.
  return [error.message, error.code].find((text): text is string => !!text && typeof text === 'string') ?? 'no reason';
}

/** Checks the shape, because `instanceof` fails for an error from another realm. */
export function isError(value: unknown): value is Error {
  return isRecord(value) && typeof value.name === 'string' && typeof value.message === 'string';
}

export function toError(thrown: unknown): Error {
  return isError(thrown) ? thrown : new Error(messageOf(thrown), { cause: thrown });
}

/** Throws a `TypeError` that names the argument. The message leaves out its value, which may be a secret. */
export function check(valid: unknown, name: string, expected: string): asserts valid {
  if (!valid) throw new TypeError(`${name} must be ${expected}`);
}

/**
 * Returns `value` if it is a number of at least `min`, and throws otherwise. `Infinity` is accepted, and `NaN` is not.
 */
export function checkNumber(name: string, value: number, min = 0, integer = false): number {
  check(typeof value === 'number', name, 'a number');
  if (value >= min && (!integer || value === Math.floor(value))) return value;
  throw new RangeError(`${name} must be ${integer ? 'a whole number, ' : ''}at least ${min}, not ${value}`);
}

/** Checks that each named option is a function or is left out. */
export function checkCallbacks<T extends object>(options: T, ...names: (keyof T & string)[]): void {
  for (const name of names)
    check(options[name] === undefined || typeof options[name] === 'function', name, 'a function');
}

export function checkZone(zone: ZoneLike | undefined): void {
  check(!zone || (typeof zone.run === 'function' && typeof zone.runOutsideAngular === 'function'), 'zone', 'an NgZone');
}

/** Throws if `signal` is not an `AbortSignal`, or if it has already been aborted. */
export function checkSignal(signal: AbortSignal | undefined): void {
  check(!signal || typeof signal.addEventListener === 'function', 'signal', 'an AbortSignal');
  if (signal?.aborted) throw abortReasonOf(signal);
}
