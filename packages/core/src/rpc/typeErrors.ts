// Types that are there only so that the compiler refuses the right things, and names the cause.
import type { Validator } from '../channel/index.js';

type StrayKey<Definition> = Exclude<keyof Definition & string, 'request' | 'response' | 'stream'>;

/** Stands beside the methods that have a `Part`, for each that has a key of some other name instead. */
export type Misnamed<Api, Part extends 'response' | 'stream'> = {
  [M in keyof Api & string]: keyof Api[M] & ('response' | 'stream') extends never
    ? `${M} needs '${Part}:' in its definition, and has '${StrayKey<Api[M]>}:'`
    : never;
}[keyof Api & string];

/** What JSON-RPC cannot carry as params. */
export type Bare = string | number | boolean;

/** No bare value fits it. Params that are still generic do, so a function that wraps a peer compiles. */
export type MustBeAnArrayOrObject<Params> = {
  readonly [Key in Params extends Bare ? 'request: [value]' : never]?: unknown;
};

/** In place of a schema that does not give every field of the params. */
export interface SchemaLacksTheField<Field> {
  readonly 'add it to the schema': Field;
}

type MissingField<Request, Given> = {
  [Key in Exclude<keyof Request, keyof Given>]-?: undefined extends Request[Key] ? never : Key;
}[Exclude<keyof Request, keyof Given>];

/** `PerformOptions`, where `Given` is what the schema gives, even if that does not fit the `Request`. */
export interface SchemaOptions<Params, Request, Given> {
  readonly schema?:
    | Validator<Params>
    | ([MissingField<Request, Given>] extends [never]
        ? never
        : SchemaLacksTheField<MissingField<Request, Given>> & Validator<Given>);
}

/** Like `unknown`, but beside it a response such as `'ok'` keeps its literal type, and so a handler can return it. */
export type Anything = NonNullable<unknown> | null | undefined | void;
