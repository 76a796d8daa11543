import type { ResponseHeaders } from './SocketError.js';
import type { WebSocketMessage } from './types.js';

/** Where a transport is to connect, with every provider resolved and checked. */
export interface SocketTarget {
  /** An absolute URL, with the `params` merged in. */
  readonly url: string;
  /** Sub-protocols to offer. */
  readonly protocols: string[];
  /** Headers of the upgrade request. */
  readonly headers: Readonly<Record<string, string>>;
  /** The connector enforces this on each frame. A transport that can refuse a frame before reading it should. */
  readonly maxMessageBytes: number;
  /** The connector enforces this on the attempt and on its own closes. A transport should on the far end's. */
  readonly timeoutMs: number;
}

/** How a raw socket ended. */
export interface SocketClose {
  /** The close code. Default 1006: there was no close frame. */
  readonly code?: number;
  /** The reason in the close frame. */
  readonly reason?: string;
  /** What went wrong. A `SocketError` is reported as it is; anything else becomes the `cause` of one. */
  readonly error?: unknown;
  /** The HTTP status of a refused upgrade. */
  readonly status?: number;
  /** The headers of a refused upgrade. */
  readonly headers?: ResponseHeaders;
  /** The wait that the far end asked for, as with `Retry-After`. */
  readonly retryAfterMs?: number;
  /** No retry could help, so the retry policy is not asked. */
  readonly final?: boolean;
  /** The far end has only idled out, and the transport will redial when it is back. Lazy subscribers wait for that. */
  readonly idle?: boolean;
}

/** How a transport tells its connector what a socket does. Calls about an abandoned socket are ignored. */
export interface SocketEvents {
  /** The socket is open, with the sub-protocol that the server chose and the headers of its response. */
  readonly open: (protocol?: string, headers?: ResponseHeaders) => void;
  /** A frame came. Bytes become the connector's, and must span their whole buffer. */
  readonly message: (frame: WebSocketMessage) => void;
  /** Something other than a whole frame came, such as a pong: the link is alive. */
  readonly alive: () => void;
  /** The socket is `writable` again. */
  readonly drain: () => void;
  /** Something went wrong that the socket survives. It goes to `error$` as it is, so keep the URL out of it. */
  readonly error: (error: Error) => void;
  /** The socket has closed, or failed to open. Only the first call counts. */
  readonly close: (close: SocketClose) => void;
}

/** The means to use one raw socket. */
export interface RawSocket {
  /** False while the socket is backed up or closing. Messages then wait in the connector for `drain`. */
  readonly writable: boolean;
  /** Whether this end answers the default heartbeat, as a server would. */
  readonly answersHeartbeat?: boolean;
  /** Writes a frame, whose bytes become the transport's. Handshakes and heartbeats do not wait for `writable`. */
  send(frame: WebSocketMessage): void;
  /** Sends a protocol ping. Where this exists it is the default heartbeat. */
  ping?(): void;
  /** Stops reading, because too much is waiting to be sent. It is asked only of a socket that the far end opened. */
  pause?(): void;
  /** Reads again. */
  resume?(): void;
  /** Begins an orderly close, which ends with the `close` event. */
  close(code: number, reason: string): void;
  /**
   * Releases everything at once. Called exactly once for each socket, however it ended.
   * @param code - The close code to tell the far end if that can still be done, where we failed the socket for a reason.
   */
  drop(code?: number): void;
}
