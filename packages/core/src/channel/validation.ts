import { check, isRecord, messageOf } from '../support/checks.js';
import { isPromise, noop } from '../support/promises.js';

/** The result of a {@link StandardSchema}'s validation. */
export type StandardResult<T> =
  | { readonly value: T; readonly issues?: undefined }
  | { readonly issues: readonly { readonly message: string; readonly path?: readonly unknown[] | undefined }[] };

/** The part of the Standard Schema interface that this library uses. Zod, Valibot and ArkType all implement it. */
export interface StandardSchema<T> {
  /** The only property that the standard defines. */
  readonly '~standard': {
    readonly types?: { readonly output: T } | undefined;
    readonly validate: (value: unknown) => StandardResult<T> | Promise<StandardResult<T>>;
  };
}

/** A type guard, or a synchronous Standard Schema, whose output replaces the incoming value. */
export type Validator<T> = StandardSchema<T> | ((value: unknown) => value is T);

const SYNCHRONOUS = 'synchronous, not async';
const MAX_ISSUES_IN_MESSAGE = 3;
const MAX_ISSUES_SENT = 100;

type StandardIssue = NonNullable<StandardResult<unknown>['issues']>[number];

interface Issue {
  readonly path: (string | number)[];
  readonly message: string;
}

/** Thrown when a Standard Schema refuses a value. Its cause is the schema's list of issues. */
class SchemaError extends TypeError {
  declare readonly cause: readonly StandardIssue[];
}

/** Thrown when a schema turns out to be asynchronous. That is a programming error, and not an invalid message. */
export class AsyncSchemaError extends TypeError {}

/** Turns a validator into a function that returns the validated value, or throws an error that says what is wrong. */
export function toParser<T>(validator: Validator<T> | undefined): (value: unknown) => T {
  if (validator === undefined) return trust;
  if (!isStandardSchema(validator)) {
    check(typeof validator === 'function', 'schema', 'a type guard or a Standard Schema');
    return (value) => {
      if (requireSync(validator(value))) return value as T;
      throw new TypeError('the type guard refused it');
    };
  }
  // Valibot marks its async schemas. With other libraries we only find out when they return a promise.
  check(!('async' in validator && validator.async === true), 'schema', SYNCHRONOUS);
  return (value) => {
    const result = requireSync(validator['~standard'].validate(value));
    if (!result.issues) return result.value;
    const shown = result.issues.slice(0, MAX_ISSUES_IN_MESSAGE).map(toIssue);
    const lines = shown.map(({ message, path }) => (path.length ? `${path.join('.')}: ${message}` : message));
    throw new SchemaError(lines.join('; '), { cause: result.issues });
  };
}

/**
 * Whether an error from `validator`'s parser means that the validator is broken, and not that the value is invalid. A
 * Standard Schema reports an invalid value in its result, but a type guard may simply throw on one.
 */
export function isValidatorFault(validator: Validator<unknown> | undefined, error: unknown): boolean {
  return isStandardSchema(validator) ? !(error instanceof SchemaError) : error instanceof AsyncSchemaError;
}

/** The issues in an error that a parser threw, as plain data that any codec can encode. */
export function issuesOf(error: unknown): Issue[] {
  if (error instanceof SchemaError) return error.cause.slice(0, MAX_ISSUES_SENT).map(toIssue);
  return [{ path: [], message: messageOf(error) }];
}

/** Without a validator, we trust the type that the user declared. */
function trust<T>(value: unknown): T {
  return value as T;
}

function toIssue({ message, path = [] }: StandardIssue): Issue {
  const keys = path.map((step) => (isRecord(step) ? step.key : step));
  return { path: keys.map((key) => (typeof key === 'number' ? key : messageOf(key))), message };
}

/** Check this before treating a validator as a type guard, because some schemas are also functions. */
function isStandardSchema<T>(validator: Validator<T> | undefined): validator is StandardSchema<T> {
  return '~standard' in Object(validator);
}

function requireSync<T>(result: T | Promise<T>): T {
  if (!isPromise(result)) return result;
  result.then(noop, noop);
  throw new AsyncSchemaError(`schema must be ${SYNCHRONOUS}`);
}
