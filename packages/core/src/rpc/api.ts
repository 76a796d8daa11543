// The types that read an API map, such as `{ add: { request: [a: number, b: number]; response: number } }`.
import type { Bare, MustBeAnArrayOrObject } from './typeErrors.js';

/** The default API map. It allows any method, and all params and results are `unknown`. */
export type UntypedApi = Record<string, { request: unknown; response: unknown; stream: unknown }>;

/** The methods of an API map whose definition has the given part. */
export type MethodWith<Api, Part extends 'response' | 'stream'> = {
  [M in keyof Api & string]: Part extends keyof Api[M] ? M : never;
}[keyof Api & string];

/** The methods of an API map that can be notified, observed and performed: all except those that are only streams. */
export type PlainMethod<Api> = Exclude<keyof Api & string, MethodWith<Api, 'stream'>> | MethodWith<Api, 'response'>;

/** One part of a method's definition, or `Otherwise` if the definition does not have that part. */
export type PartOf<Api, M extends keyof Api, Part extends string, Otherwise = undefined> = Part extends keyof Api[M]
  ? Api[M][Part]
  : Otherwise;

/** The arguments after the method name: the params and the options. Empty params may be left out. */
export type CallArguments<Params, Options> = undefined extends Params
  ? [params?: Params, options?: Options]
  : [] extends Params
    ? [params?: Params, options?: Options]
    : [Params] extends [Bare]
      ? [params?: MustBeAnArrayOrObject<Params>, options?: Options]
      : [params: Params, options?: Options];

/** Any notification of an API map, with its method and params. */
export type NotificationOf<Api> = {
  [M in PlainMethod<Api>]: { readonly method: M; readonly params: PartOf<Api, M, 'request'> };
}[PlainMethod<Api>];
