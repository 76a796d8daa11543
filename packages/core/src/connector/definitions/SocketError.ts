/** What kind of thing went wrong. */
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

/** The headers of an HTTP response, by their lower-case names. */
export type ResponseHeaders = Readonly<Record<string, string | string[] | undefined>>;

/** What else is known about a {@link SocketError}. */
export interface SocketErrorDetails {
  /** The error behind this one. */
  readonly cause?: unknown;
  /** The WebSocket close code. */
  readonly closeCode?: number;
  /** The reason in the close frame. */
  readonly closeReason?: string;
  /** The HTTP status of a refused upgrade. Browsers cannot see it. */
  readonly status?: number;
  /** How long the far end asked us to wait before we try again. */
  readonly retryAfterMs?: number;
  /** The headers of a refused upgrade. */
  readonly headers?: ResponseHeaders;
}

/** A failure of the link, or of something sent over it. */
export class SocketError extends Error {
  /** Tells the class apart even where ESM and CJS have each loaded a copy of it. */
  override readonly name = 'SocketError';
  /** What kind of thing went wrong. */
  declare readonly code: SocketErrorCode;
  /** The WebSocket close code, where there was a close. */
  declare readonly closeCode?: number;
  /** The reason in the close frame, where there was a close. */
  declare readonly closeReason?: string;
  /** The HTTP status of a refused upgrade. Browsers cannot see it. */
  declare readonly status?: number;
  /** How long the far end asked us to wait before we try again, by deferring a login or with `Retry-After`. */
  declare readonly retryAfterMs?: number;
  /** In Node, the headers of a refused upgrade. Not enumerable, so that a logged error shows no cookie. */
  declare readonly headers?: ResponseHeaders;

  /** The message should name the cause. */
  constructor(code: SocketErrorCode, message: string, { cause, headers, ...known }: SocketErrorDetails = {}) {
    super(message, cause === undefined ? undefined : { cause });
    this.code = code;
    Object.assign(this, known);
    if (headers) Object.defineProperty(this, 'headers', { value: headers });
  }
}
