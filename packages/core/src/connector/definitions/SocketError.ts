/** The kind of failure. */
export type SocketErrorCode =
  | 'CONNECT_FAILED'
  | 'CONNECTION_LOST'
  | 'TIMEOUT'
  | 'AUTH_FAILED'
  | 'BUFFER_FULL'
  | 'MESSAGE_TOO_BIG'
  | 'ENCODE_FAILED'
  | 'DECODE_FAILED'
  | 'RESET'
  | 'STORE_FAILED'
  | 'DISPOSED';

/** The headers of an HTTP response. The names are in lower case. */
export type ResponseHeaders = Readonly<Record<string, string | string[] | undefined>>;

/** Optional details of a {@link SocketError}. */
export interface SocketErrorDetails {
  /** The error that caused this one. */
  readonly cause?: unknown;
  /** The WebSocket close code. */
  readonly closeCode?: number;
  /** The reason in the close frame. */
  readonly closeReason?: string;
  /** The HTTP status of a refused upgrade. Browsers cannot see it. */
  readonly status?: number;
  /** How long the remote end asked us to wait before retrying. */
  readonly retryAfterMs?: number;
  /** The headers of a refused upgrade. */
  readonly headers?: ResponseHeaders;
}

/**
 * A failure of the connection, or of something that was sent over it. Use `code` to tell failures apart.
 *
 * @example
 * ```ts
 * import { SocketError } from 'rx-socket-connector';
 * import { BrowserWebSocketConnector } from 'rx-socket-connector/browser';
 *
 * try {
 *   await new BrowserWebSocketConnector('/feed').connect();
 * } catch (error) {
 *   if (error instanceof SocketError && error.code === 'TIMEOUT') console.log('The server is slow');
 * }
 * ```
 */
export class SocketError extends Error {
  /** Identifies the class even when `instanceof` cannot, because both the ESM and the CJS build are loaded. */
  override readonly name = 'SocketError';
  /** The kind of failure. */
  readonly code: SocketErrorCode;
  // The optional fields use `declare` so that an error has only the properties that apply to it.
  /** The WebSocket close code, if the socket was closed. */
  declare readonly closeCode?: number;
  /** The reason in the close frame, if the socket was closed. */
  declare readonly closeReason?: string;
  /** The HTTP status of a refused upgrade. Browsers cannot see it. */
  declare readonly status?: number;
  /** How long the server asked us to wait before retrying, in a `Retry-After` header or by deferring a login. */
  declare readonly retryAfterMs?: number;
  /** In Node, the headers of a refused upgrade. It is not enumerable, so logging the error does not show cookies. */
  declare readonly headers?: ResponseHeaders;

  /** The message should name the cause. */
  constructor(code: SocketErrorCode, message: string, { cause, headers, ...details }: SocketErrorDetails = {}) {
    super(message, cause === undefined ? undefined : { cause });
    this.code = code;
    Object.assign(this, details);
    if (headers) Object.defineProperty(this, 'headers', { value: headers });
  }
}
