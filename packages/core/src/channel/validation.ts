import { check, isRecord, messageOf } from '../support/checks.js';
import { isPromise, noop } from '../support/promises.js';

/** The result of a {@link StandardSchema}'s validation. */
export type StandardResult<T> =
  | { readonly value: T; readonly issues?: undefined }
  | { readonly issues: readonly { readonly message: string; readonly path?: readonly unknown[] | undefined }[] };

/** The part of the Standard Schema interface that is used. Zod, Valibot and ArkType all have it. */
export interface StandardSchema<T> {
  /** The standard's one property. */
  readonly '~standard': {
    readonly types?: { readonly output: T } | undefined;
    readonly validate: (value: unknown) => StandardResult<T> | Promise<StandardResult<T>>;
  };
}

/** A type guard, or a synchronous Standard Schema, whose output then stands in for the value. */
export type Validator<T> = StandardSchema<T> | ((value: unknown) => value is T);

const SYNCHRONOUS = 'synchronous, not async';
const MOST_ISSUES_SHOWN = 3;
const MOST_ISSUES_SENT = 100;

type StandardIssue = NonNullable<StandardResult<unknown>['issues']>[number];

interface Issue {
  readonly path: (string | number)[];
  readonly message: string;
}

class SchemaError extends TypeError {
  declare readonly cause: readonly StandardIssue[];

  constructor(message: string, issues: readonly StandardIssue[]) {
    super(message, { cause: issues });
  }
}

/** Raised for the programmer's mistake, which must not pass for a bad message. */
export class AsyncSchemaError extends TypeError {}

/** Makes a function that returns a valid value, and throws an error that names the fault in any other. */
export function toParser<T>(validator: Validator<T> | undefined): (value: unknown) => T {
  if (validator === undefined) return trust;
  if (!isStandard(validator)) {
    check(typeof validator === 'function', 'schema', 'a type guard or a Standard Schema');
    return (value) => {
      if (refusePromise(validator(value))) return value as T;
      throw new TypeError('the type guard refused it');
    };
  }
  // Valibot declares this. Others show it only by returning a promise.
  check(!('async' in validator && validator.async === true), 'schema', SYNCHRONOUS);
  return (value) => {
    const result = refusePromise(validator['~standard'].validate(value));
    if (!result.issues) return result.value;
    const shown = result.issues.slice(0, MOST_ISSUES_SHOWN).map(toIssue);
    const lines = shown.map(({ message, path }) => (path.length ? `${path.join('.')}: ${message}` : message));
    throw new SchemaError(lines.join('; '), result.issues);
  };
}

/** What a parser found wrong, in a form that any codec can carry. */
export function issuesOf(error: unknown): Issue[] {
  if (error instanceof SchemaError) return error.cause.slice(0, MOST_ISSUES_SENT).map(toIssue);
  return [{ path: [], message: messageOf(error) }];
}

/** With no validator, the type is the user's word. */
function trust<T>(value: unknown): T {
  return value as T;
}

function toIssue({ message, path = [] }: StandardIssue): Issue {
  const keys = path.map((step) => (isRecord(step) ? step.key : step));
  return { path: keys.map((key) => (typeof key === 'number' ? key : messageOf(key))), message };
}

/** Asked first, because some schemas are functions too. */
function isStandard<T>(validator: Validator<T>): validator is StandardSchema<T> {
  return '~standard' in Object(validator);
}

function refusePromise<T>(result: T | Promise<T>): T {
  if (!isPromise(result)) return result;
  result.then(noop, noop);
  throw new AsyncSchemaError(`schema must be ${SYNCHRONOUS}`);
}
