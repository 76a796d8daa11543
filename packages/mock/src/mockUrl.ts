import type { Provider } from 'rx-socket-connector';
import { isObservable, map, type Observable } from 'rxjs';

type Url = string | URL;

const ANY_SCHEME = /^[a-z][a-z\d+.-]*:/i;
/** URLs with these schemes are validated as on a real transport, so an `ftp:` URL is still rejected. */
const STANDARD_SCHEME = /^(wss?|https?|ftp|file):/i;

export const MOCK_URL = 'ws://mock.invalid/';

/**
 * Replaces a URL that has a made-up scheme, such as `mock://test`, with `MOCK_URL`, so that it passes the connector's
 * validation. A function or observable is wrapped, and so is still evaluated for each connection attempt.
 */
export function allowCustomScheme(url: Provider<Url>): Provider<Url> {
  return typeof url === 'function' ? () => mapFunctionResult(url()) : mapValue(url);
}

function mapFunctionResult(result: Url | Promise<Url> | Observable<Url>): Url | Promise<Url> | Observable<Url> {
  const isPromise = typeof result === 'object' && result !== null && 'then' in result;
  return isPromise ? result.then(replaceCustomScheme) : mapValue(result);
}

function mapValue(value: Url | Observable<Url>): Url | Observable<Url> {
  return isObservable(value) ? value.pipe(map(replaceCustomScheme)) : replaceCustomScheme(value);
}

function replaceCustomScheme(url: Url): Url {
  const text = String(url);
  return ANY_SCHEME.test(text) && !STANDARD_SCHEME.test(text) ? MOCK_URL : url;
}
