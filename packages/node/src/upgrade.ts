// The HTTP exchange that opens a socket: where it goes, and what its response says.
import type { ClientRequest, IncomingMessage } from 'node:http';
import { connect, type Socket } from 'node:net';
import { unescape } from 'node:querystring';
import { connect as connectSecurely } from 'node:tls';

/** `ws+unix:/path/to/socket:/resource`, where the resource and a query are optional. */
const UNIX_URL = /^ws\+unix:(?:\/\/)?([^:?]+):?\/?(.*)$/;

/** `ws` ignores `socketPath`, and its own reading of a `ws+unix:` URL takes a query or an escape for part of the path. */
export function route(
  url: string,
  socketPath: string | undefined,
): { url: string; createConnection?: (options: object) => Socket } {
  const [, escapedPath, resource] = UNIX_URL.exec(url) ?? [];
  const path = escapedPath === undefined ? socketPath : unescape(escapedPath);
  if (!path) return { url };
  return {
    url: escapedPath === undefined ? url : `ws://localhost/${resource}`,
    createConnection: (options) => (url.startsWith('wss:') ? connectSecurely({ ...options, path }) : connect({ path })),
  };
}

/** For a request that is redirected to another origin. Any header may be a secret, and `ws` keeps back only two. */
export function leaveHome(request: ClientRequest, url: string, headers: object, overUnixSocket: boolean): void {
  // An `Expect` header makes Node settle the headers at once.
  if (overUnixSocket || request.headersSent) {
    request.destroy(new Error('a redirect to another origin cannot be followed from a Unix socket, or with Expect'));
    return;
  }
  for (const name of [...Object.keys(headers), 'authorization']) request.removeHeader(name);
  request.setHeader('host', new URL(url).host);
}

export function headersOf({ headers }: IncomingMessage): Record<string, string | string[] | undefined> {
  return { ...headers };
}

/** `Retry-After` is a number of seconds, or a date by the server's clock. */
export function retryAfterMsOf({ headers }: IncomingMessage): number | undefined {
  const value = headers['retry-after'] ?? '';
  if (/^\d+$/.test(value)) return Math.min(Number(value) * 1000, Number.MAX_SAFE_INTEGER);
  const wait = parseDate(value) - (parseDate(headers.date ?? '') || Date.now());
  return Number.isNaN(wait) ? undefined : Math.max(0, wait);
}

/** `Date.parse` makes a date of nearly anything, and takes HTTP's oldest format, which names no zone, for local time. */
function parseDate(text: string): number {
  return /\d\d:\d\d:\d\d/.test(text)
    ? Date.parse(/(GMT|UTC|Z|[+-]\d\d:?\d\d)$/.test(text) ? text : `${text} GMT`)
    : NaN;
}
