import type { Provider } from 'rx-socket-connector';
import { isObservable, map, type Observable } from 'rxjs';

type Url = string | URL;

/** The schemes that the URL standard knows are checked as on a real transport, so `ftp:` is still a mistake. */
const MADE_UP_SCHEME = /^(?!(wss?|https?|ftp|file):)[a-z][a-z\d+.-]*:/i;

export const MOCK_URL = 'ws://mock.invalid/';

/** Lets a URL such as `mock://test` pass the connector's checks. A provider is still asked for each attempt. */
export function anyUrl(url: Provider<Url>): Provider<Url> {
  return typeof url === 'function' ? () => anyAnswer(url()) : anyValue(url);
}

function anyAnswer(answer: Url | Promise<Url> | Observable<Url>): Url | Promise<Url> | Observable<Url> {
  return typeof answer === 'object' && answer && 'then' in answer ? answer.then(standIn) : anyValue(answer);
}

function anyValue(value: Url | Observable<Url>): Url | Observable<Url> {
  return isObservable(value) ? value.pipe(map(standIn)) : standIn(value);
}

function standIn(url: Url): Url {
  return MADE_UP_SCHEME.test(String(url)) ? MOCK_URL : url;
}
