import type { SocketError } from '../definitions/SocketError.js';
import { SendHandle } from './SendHandle.js';

/**
 * The period between two calls of `reset()`, which is normally one user's session. Work that can outlive its socket,
 * such as a message in an async codec, keeps its epoch and checks it before it continues.
 */
export interface ResetEpoch {
  /** Set when `reset()` ends this epoch. */
  resetError?: SocketError;
}

/** Collects messages for a moment in order to send them as one frame. */
export interface Batcher {
  /** Sends what has been collected, if anything. */
  flush(): void;
}

/**
 * One socket, as the layers above the connector see it. Replies, logins and subscriptions belong to one socket, and
 * must have no effect once it has ended. A reconnect creates a new `Socket`.
 */
export abstract class Socket {
  readonly epoch: ResetEpoch;
  /** Why the socket ended. It is set immediately, before any subscriber has been notified. */
  cause: SocketError | undefined;
  /** The close code, if the remote end closed the socket and there was no error at this end. */
  remoteCloseCode: number | undefined;
  /** No frame written so far had more bytes than this. */
  frameBytesUpperBound = 0;
  #batcher: Batcher | undefined;
  #pinned: SendHandle | undefined;
  #controller: AbortController | undefined;

  constructor(epoch: ResetEpoch) {
    this.epoch = epoch;
  }

  get open(): boolean {
    return !this.cause;
  }

  /** Send options for a message that must go on this socket or not at all. */
  get pinned(): SendHandle {
    return (this.#pinned ??= new SendHandle(this, 'reusable'));
  }

  /** Aborts when `abortPendingSends()` is called. */
  get signal(): AbortSignal {
    return (this.#controller ??= new AbortController()).signal;
  }

  /** Registers the batcher that is collecting messages now. Any earlier batcher is flushed first. */
  setBatcher(batcher: Batcher): void {
    this.flushBatcher();
    this.#batcher = batcher;
  }

  /** Every send and close calls this first, so that nothing overtakes the messages that a batcher has collected. */
  flushBatcher(): void {
    this.#batcher?.flush();
  }

  /** Marks the socket as ended. Only the first cause is kept. */
  end(cause: SocketError): void {
    this.cause ??= cause;
  }

  /** Aborts `signal`. This can be well after `end()`, because a graceful close still sends the buffered messages. */
  abortPendingSends(): void {
    this.#controller?.abort(this.cause);
  }

  /** Closes an accepted socket gracefully, or drops a client's socket. Rejects if the link cannot close sockets. */
  abstract close(code: number, reason: string): Promise<void>;
}
