import { defer, forkJoin, isObservable, map, type Observable, of, switchMap, take, throwIfEmpty } from 'rxjs';
import { check, isRecord } from '../../support/checks.js';
import { isPromise } from '../../support/promises.js';
import type { Provider, QueryParams } from '../definitions/options.js';
import type { Settings } from '../definitions/settings.js';
import type { SocketTarget } from '../definitions/transport.js';

/** An HTTP token, as header names and sub-protocols must be. */
const TOKEN = /^[\w!#$%&'*+.^`|~-]+$/;
const HEADER_VALUE = /^[\t -~\x80-\xff]*$/;

/** Turns the URL and the providers into a target, afresh for each attempt. */
export class TargetResolver {
  /** Whether every attempt would find the same target, so that asking again cannot mend an invalid one. */
  readonly fixed: boolean;
  readonly #url: Provider<string | URL>;
  readonly #settings: Settings;
  readonly #resolveUrl: (url: string) => URL;

  constructor(url: Provider<string | URL>, settings: Settings, resolveUrl: (url: string) => URL) {
    const { protocols = [], params = {}, headers = {} } = settings;
    if (isFixed(url)) toHref(url);
    if (isFixed(protocols)) toProtocols(protocols);
    if (isFixed(params)) toQuery(params);
    if (isFixed(headers)) toHeaders(headers);
    this.fixed = [url, protocols, params, headers].every(isFixed);
    this.#url = url;
    this.#settings = settings;
    this.#resolveUrl = resolveUrl;
  }

  /** Emits one target, synchronously unless a provider makes it wait. */
  next(): Observable<SocketTarget> {
    const { protocols = [], params = {}, headers = {}, maxMessageBytes, timeoutMs } = this.#settings;
    return forkJoin([
      ask('url', this.#url, (url) => this.#resolveUrl(toHref(url))),
      ask('params', params, toQuery),
      ask('protocols', protocols, toProtocols),
      ask('headers', headers, toHeaders),
    ]).pipe(
      map(([base, query, protocols, headers]) => ({
        url: merge(base, query),
        protocols,
        headers,
        maxMessageBytes,
        timeoutMs,
      })),
    );
  }
}

function isFixed<T>(provider: Provider<T>): provider is T {
  return typeof provider !== 'function' && !isObservable(provider);
}

function ask<T, Checked>(name: string, provider: Provider<T>, read: (value: T) => Checked): Observable<Checked> {
  return defer(() => of(isFixed(provider) || isObservable(provider) ? provider : provider())).pipe(
    switchMap((answer) => (isObservable(answer) || isPromise(answer) ? answer : of(answer))),
    take(1),
    throwIfEmpty(() => new TypeError(`${name} completed without a value`)),
    map(read),
  );
}

function toHref(url: string | URL): string {
  check(typeof url === 'string' || (isRecord(url) && 'href' in url), 'url', 'a string or URL');
  return String(url);
}

function toProtocols(protocols: string | readonly string[]): string[] {
  const list = [protocols].flat();
  const valid = list.every((protocol) => typeof protocol === 'string' && TOKEN.test(protocol));
  check(valid && new Set(list).size === list.length, 'protocols', 'distinct names without spaces or separators');
  return list;
}

/** A `Map`, `Headers`, `URLSearchParams` or promise has no entries of its own, and would be taken as empty. */
function entriesOf<T>(name: string, record: Readonly<Record<string, T>>): [string, T][] {
  check(Object.prototype.toString.call(record) === '[object Object]', name, 'a plain object');
  return Object.entries(record);
}

function toQuery(params: QueryParams): Map<string, string> {
  const query = new Map<string, string>();
  for (const [name, value] of entriesOf('params', params)) {
    check(Object(value) !== value, `params.${name}`, 'a string, number or boolean');
    if (value !== undefined && value !== null) query.set(name, String(value));
  }
  return query;
}

function toHeaders(headers: Readonly<Record<string, string>>): Record<string, string> {
  for (const [name, value] of entriesOf('headers', headers)) {
    check(TOKEN.test(name), 'A name in headers', 'an HTTP token');
    check(typeof value === 'string' && HEADER_VALUE.test(value), `headers.${name}`, 'Latin-1 text with no line break');
  }
  return { ...headers };
}

/** Leaves the URL's other parameters byte for byte, as a signed URL needs. It works on text: React Native's URL is read-only. */
function merge({ href }: URL, query: Map<string, string>): string {
  const url = href.replace(/^http/, 'ws').replace(/#.*/, '');
  if (!query.size) return url;
  const [, base, search = ''] = /^([^?]*)\??(.*)/.exec(url) ?? [];
  const replaced = (pair: string): boolean => [...new URLSearchParams(pair).keys()].every((name) => query.has(name));
  const added = String(new URLSearchParams([...query])).replaceAll('+', '%20');
  return `${base}?${[...search.split('&').filter((pair) => !replaced(pair)), added].join('&')}`;
}
