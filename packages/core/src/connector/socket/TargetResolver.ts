import { defer, forkJoin, isObservable, map, type Observable, of, switchMap, take, throwIfEmpty } from 'rxjs';
import { check, isRecord } from '../../support/checks.js';
import { isPromise } from '../../support/promises.js';
import type { Provider, QueryParams } from '../definitions/options.js';
import type { Settings } from '../definitions/settings.js';
import type { SocketTarget } from '../definitions/transport.js';

/** Header names and sub-protocols must be HTTP tokens. */
const TOKEN = /^[\w!#$%&'*+.^`|~-]+$/;
const HEADER_VALUE = /^[\t -~\x80-\xff]*$/;

/** Asks the `url`, `params`, `protocols` and `headers` providers for their values, once for each attempt. */
export class TargetResolver {
  /** True if there are only plain values. If the target is then invalid, a retry cannot help. */
  readonly isConstant: boolean;
  readonly #url: Provider<string | URL>;
  readonly #settings: Settings;
  readonly #resolveUrl: (url: string) => URL;

  constructor(url: Provider<string | URL>, settings: Settings, resolveUrl: (url: string) => URL) {
    const { protocols = [], params = {}, headers = {} } = settings;
    // Check plain values now, so that the connector's constructor throws for a mistake.
    if (isPlainValue(url)) toHref(url);
    if (isPlainValue(protocols)) toProtocols(protocols);
    if (isPlainValue(params)) toQuery(params);
    if (isPlainValue(headers)) toHeaders(headers);
    this.isConstant = [url, protocols, params, headers].every(isPlainValue);
    this.#url = url;
    this.#settings = settings;
    this.#resolveUrl = resolveUrl;
  }

  /** Emits one target. It does so synchronously unless a provider is asynchronous. */
  resolve(): Observable<SocketTarget> {
    const { protocols = [], params = {}, headers = {}, maxMessageBytes, timeoutMs } = this.#settings;
    return forkJoin([
      readProvider('url', this.#url, (url) => this.#resolveUrl(toHref(url))),
      readProvider('params', params, toQuery),
      readProvider('protocols', protocols, toProtocols),
      readProvider('headers', headers, toHeaders),
    ]).pipe(
      map(([base, query, protocols, headers]) => ({
        url: withQuery(base, query),
        protocols,
        headers,
        maxMessageBytes,
        timeoutMs,
      })),
    );
  }
}

function isPlainValue<T>(provider: Provider<T>): provider is T {
  return typeof provider !== 'function' && !isObservable(provider);
}

function readProvider<T, Checked>(
  name: string,
  provider: Provider<T>,
  validate: (value: T) => Checked,
): Observable<Checked> {
  return defer(() => of(isPlainValue(provider) || isObservable(provider) ? provider : provider())).pipe(
    switchMap((result) => (isObservable(result) || isPromise(result) ? result : of(result))),
    take(1),
    throwIfEmpty(() => new TypeError(`${name} completed without a value`)),
    map(validate),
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

/** Rejects a `Map`, `Headers`, `URLSearchParams` or promise, which `Object.entries` would silently treat as empty. */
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

/**
 * Adds `query` to a URL. The URL's other parameters stay byte for byte as they were, which a signed URL needs. This
 * edits the text because React Native's `URL` is read-only.
 */
function withQuery({ href }: URL, query: Map<string, string>): string {
  const url = href.replace(/^http/, 'ws').replace(/#.*/, '');
  if (!query.size) return url;
  const [, base, search = ''] = /^([^?]*)\??(.*)/.exec(url) ?? [];
  const replaced = (pair: string): boolean => [...new URLSearchParams(pair).keys()].every((name) => query.has(name));
  const added = String(new URLSearchParams([...query])).replaceAll('+', '%20');
  return `${base}?${[...search.split('&').filter((pair) => !replaced(pair)), added].join('&')}`;
}
