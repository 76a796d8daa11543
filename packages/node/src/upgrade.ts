// Helpers for the HTTP upgrade that opens a socket: where to send the request, and how to read the response.
import type { ClientRequest, IncomingMessage } from 'node:http';
import { connect, isIP, type Socket } from 'node:net';
import { unescape } from 'node:querystring';
import { connect as connectTls } from 'node:tls';

/** Captures the path and resource in `ws+unix:/path/to/socket:/resource?query`. The resource and query are optional. */
const UNIX_URL = /^ws\+unix:(?:\/\/)?([^:?]+):?\/?(.*)$/;

/**
 * Returns the URL to give to `ws` and, for a Unix socket, a function that connects to that socket.
 *
 * Unix sockets are handled here because `ws` ignores the `socketPath` option. It also misreads a `ws+unix:` URL, by
 * treating a query or a percent-escape as a literal part of the socket's path.
 */
export function resolveEndpoint(
  url: string,
  socketPath: string | undefined,
): { url: string; createConnection?: (options: ServerNames) => Socket } {
  const [, escapedPath, resource] = UNIX_URL.exec(url) ?? [];
  const path = escapedPath === undefined ? socketPath : unescape(escapedPath);
  if (!path) return { url };
  return {
    url: escapedPath === undefined ? url : `ws://localhost/${resource}`,
    createConnection: (options) => (url.startsWith('wss:') ? connectWithTls(path, options) : connect({ path })),
  };
}

/** The options of the upgrade request that name the server. */
interface ServerNames {
  readonly host?: string | null;
  readonly servername?: string;
}

/** Sends the URL's host as the server name (SNI), as `ws` does over TCP. TLS does not allow an IP address there. */
function connectWithTls(path: string, options: ServerNames): Socket {
  const host = options.host ?? '';
  const servername = options.servername ?? (isIP(host) ? '' : host);
  return connectTls({ ...options, host, servername, path });
}

/**
 * Removes the user's headers from a request that has been redirected to another origin. Any header may hold a secret,
 * and `ws` removes only `Authorization` and `Cookie`. Fails the request if it cannot be redirected safely.
 */
export function prepareCrossOriginRedirect(
  request: ClientRequest,
  url: string,
  headers: object,
  overUnixSocket: boolean,
): void {
  // Over a Unix socket, the request would go to the same socket again instead of the new origin. With an `Expect`
  // header, Node commits the headers as soon as the request is created, so they can no longer be removed.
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

/** Reads `Retry-After`, which is a number of seconds or a date. A date is compared with the server's own clock. */
export function retryAfterMsOf({ headers }: IncomingMessage): number | undefined {
  const value = headers['retry-after'] ?? '';
  if (/^\d+$/.test(value)) return Math.min(Number(value) * 1000, Number.MAX_SAFE_INTEGER);
  const serverNow = parseHttpDate(headers.date ?? '') || Date.now();
  const waitMs = parseHttpDate(value) - serverNow;
  return Number.isNaN(waitMs) ? undefined : Math.max(0, waitMs);
}

/** Returns the time in milliseconds since the epoch, or `NaN` if the text is not an HTTP date. */
function parseHttpDate(text: string): number {
  // `Date.parse` accepts almost any text, so require a time of day.
  if (!/\d\d:\d\d:\d\d/.test(text)) return NaN;
  // HTTP's oldest date format has no time zone. It means GMT, but `Date.parse` would read it as local time.
  const hasTimeZone = /(GMT|UTC|Z|[+-]\d\d:?\d\d)$/.test(text);
  return Date.parse(hasTimeZone ? text : `${text} GMT`);
}
