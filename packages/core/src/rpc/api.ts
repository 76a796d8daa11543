// The types that read an API map, such as `{ add: { request: [a: number, b: number]; response: number } }`.
import type { Bare, MustBeAnArrayOrObject } from './typeErrors.js';

/** The map that stands in when none is given: any method, and everything `unknown`. */
export type UntypedApi = Record<string, { request: unknown; response: unknown; stream: unknown }>;

/** The methods of a map that have a `response`, or a `stream`. */
export type MethodWith<Api, Part extends 'response' | 'stream'> = {
  [M in keyof Api & string]: Part extends keyof Api[M] ? M : never;
}[keyof Api & string];

/** The methods of a map that are not only streams, and so can be notified, observed and performed. */
export type PlainMethod<Api> = Exclude<keyof Api & string, MethodWith<Api, 'stream'>> | MethodWith<Api, 'response'>;

/** One part of a method's definition, or `Otherwise` if it has none. */
export type PartOf<Api, M extends keyof Api, Part extends string, Otherwise = undefined> = Part extends keyof Api[M]
  ? Api[M][Part]
  : Otherwise;

/** A method's params and then `Options`, where the params may be left out if there are none. */
export type CallArguments<Params, Options> = undefined extends Params
  ? [params?: Params, options?: Options]
  : [] extends Params
    ? [params?: Params, options?: Options]
    : [Params] extends [Bare]
      ? [params?: MustBeAnArrayOrObject<Params>, options?: Options]
      : [params: Params, options?: Options];

/** Any notification of a map. */
export type NotificationOf<Api> = {
  [M in PlainMethod<Api>]: { readonly method: M; readonly params: PartOf<Api, M, 'request'> };
}[PlainMethod<Api>];
