// Helper types that guide the compiler's inference, and make its error messages name the user's mistake.
import type { Validator } from '../channel/index.js';

type StrayKey<Definition> = Exclude<keyof Definition & string, 'request' | 'response' | 'stream'>;

/** A hint for each method whose definition has a misspelt key, such as `result` instead of `response`. */
export type Misnamed<Api, Part extends 'response' | 'stream'> = {
  [M in keyof Api & string]: keyof Api[M] & ('response' | 'stream') extends never
    ? `${M} needs '${Part}:' in its definition, and has '${StrayKey<Api[M]>}:'`
    : never;
}[keyof Api & string];

/**
 * A hint that says why the method `Name` cannot be used here, or `never` if it is one of the `Allowed` methods.
 *
 * `Name extends never` is never true, and is only there to let the compiler infer `Name` from the argument. `string
 * extends Name` keeps the hints out of a wrapper or test double, where the name is not known.
 */
export type WrongMethod<Api, Name extends string, Allowed> = Name extends never
  ? Name
  : string extends Name
    ? Allowed
    : Name extends Allowed
      ? never
      : Name extends keyof Api
        ? CorrectUse<Name, Api[Name]>
        : `there is no method named ${Name}`;

type CorrectUse<Name extends string, Definition> = 'stream' extends keyof Definition
  ? `${Name} is a stream: use stream()`
  : 'response' extends keyof Definition
    ? `${Name} is a call: use call()`
    : [StrayKey<Definition>] extends [never]
      ? `${Name} is a notification: use notify()`
      : never;

/** The values that JSON-RPC does not allow as params. */
export type Bare = string | number | boolean;

/** No string, number or boolean is assignable to this. An unresolved type parameter is, so generic wrappers compile. */
export type MustBeAnArrayOrObject<Params> = {
  readonly [Key in Params extends Bare ? 'request: [value]' : never]?: unknown;
};

/** Appears in the error for a schema that is missing a field of the params. */
export interface SchemaLacksTheField<Field> {
  readonly 'add it to the schema': Field;
}

type MissingField<Request, Given> = {
  [Key in Exclude<keyof Request, keyof Given>]-?: undefined extends Request[Key] ? never : Key;
}[Exclude<keyof Request, keyof Given>];

/**
 * Like `PerformOptions`, with a better error. `Given` is the schema's output type, even if it does not fit `Request`.
 */
export interface SchemaOptions<Params, Request, Given> {
  readonly schema?:
    | Validator<Params>
    | ([MissingField<Request, Given>] extends [never]
        ? never
        : SchemaLacksTheField<MissingField<Request, Given>> & Validator<Given>);
}

/**
 * Like `unknown`, but it does not widen a literal response type such as `'ok'`, so a handler can return that literal.
 */
export type Anything = NonNullable<unknown> | null | undefined | void;
