import type { ResponseHeaders } from './SocketError.js';
import type { WebSocketMessage } from './types.js';

/** Where a transport should connect. All providers have been resolved and their values checked. */
export interface SocketTarget {
  /** An absolute URL, with the `params` merged in. */
  readonly url: string;
  /** Sub-protocols to offer. */
  readonly protocols: string[];
  /** Headers of the upgrade request. */
  readonly headers: Readonly<Record<string, string>>;
  /** The connector checks each frame against this limit. If the transport can reject a frame earlier, it should. */
  readonly maxMessageBytes: number;
  /** The connector applies this to the attempt and its own closes. The transport should apply it to a remote close. */
  readonly timeoutMs: number;
}

/** How a raw socket ended. */
export interface SocketClose {
  /** The close code. The default is 1006, which means that there was no close frame. */
  readonly code?: number;
  /** The reason in the close frame. */
  readonly reason?: string;
  /** What went wrong. A `SocketError` is reported as it is; anything else becomes the `cause` of one. */
  readonly error?: unknown;
  /** The HTTP status of a refused upgrade. */
  readonly status?: number;
  /** The headers of a refused upgrade. */
  readonly headers?: ResponseHeaders;
  /** How long the remote end asked us to wait before retrying, for example in a `Retry-After` header. */
  readonly retryAfterMs?: number;
  /** Set this if a retry cannot help. The retry policy is then not asked. */
  readonly final?: boolean;
  /** The remote end was only idle, and the transport will reconnect when it returns. Subscribers wait for that. */
  readonly idle?: boolean;
}

/** The callbacks through which a transport reports on one socket. They are ignored once that socket has ended. */
export interface SocketEvents {
  /** The socket is open, with the sub-protocol that the server chose and the headers of its response. */
  readonly open: (protocol?: string, headers?: ResponseHeaders) => void;
  /** A frame arrived. The connector takes ownership of the bytes, which must span their whole `ArrayBuffer`. */
  readonly message: (frame: WebSocketMessage) => void;
  /** Something other than a whole frame arrived, such as a pong. It proves that the connection is alive. */
  readonly alive: () => void;
  /** The socket is `writable` again. */
  readonly drain: () => void;
  /** An error that did not close the socket. It is emitted on `error$` unchanged, so keep the URL out of it. */
  readonly error: (error: Error) => void;
  /** The socket has closed, or failed to open. Only the first call counts. */
  readonly close: (close: SocketClose) => void;
}

/** One socket of a transport. */
export interface RawSocket {
  /** False while the socket is backed up or closing. Messages then wait in the connector for `drain`. */
  readonly writable: boolean;
  /** Whether this end answers the default heartbeat, as a server would. */
  readonly answersHeartbeat?: boolean;
  /** Writes a frame. The transport may keep or change the bytes. Handshakes and heartbeats ignore `writable`. */
  send(frame: WebSocketMessage): void;
  /** Sends a protocol ping. If this method exists, it is the default heartbeat. */
  ping?(): void;
  /** Stops reading, because too much is waiting to be sent. It is only called on an accepted socket. */
  pause?(): void;
  /** Resumes reading after `pause()`. */
  resume?(): void;
  /** Begins a graceful close, which ends with the `close` event. */
  close(code: number, reason: string): void;
  /**
   * Releases everything at once. Called exactly once for each socket, however it ended.
   * @param code - If the socket ended with an error, the close code to send to the remote end if the socket is still
   * open.
   */
  drop(code?: number): void;
}
