import type { SocketError } from '../definitions/SocketError.js';
import { SendHandle } from './SendHandle.js';

/** The time between two resets, which is one user's. */
export interface ResetEpoch {
  /** The cause that the reset gave. */
  resetError?: SocketError;
}

/**
 * One socket, as the layers above the connector know it. A reply, a login or a subscription belongs to one of these,
 * and has no effect after its end.
 */
export class Socket {
  readonly epoch: ResetEpoch;
  /** Closes an accepted socket in order, and drops a dialled one. Rejects where the link has no means to do either. */
  readonly close: (code: number, reason: string) => Promise<void>;
  /** Why it ended. It is set at once, before anyone has been told. */
  cause: SocketError | undefined;
  /** The message for whose size the far end closed it. */
  oversized: SendHandle | undefined;
  /** Holds messages back for a moment, to send them as one. Every send and close flushes it first, to keep the order. */
  batcher: { flush(): void } | undefined;
  #only: SendHandle | undefined;
  #controller: AbortController | undefined;

  constructor(era: ResetEpoch, close: Socket['close']) {
    this.epoch = era;
    this.close = close;
  }

  get open(): boolean {
    return !this.cause;
  }

  /** Send options for a message that must go on this socket or on none. */
  get pinned(): SendHandle {
    return (this.#only ??= new SendHandle(this));
  }

  /** Aborts at `stopFlushing()`. */
  get signal(): AbortSignal {
    return (this.#controller ??= new AbortController()).signal;
  }

  /** Withdraws what still waits for it under its signal. That may be well after its end, as an orderly close flushes. */
  stopFlushing(): void {
    this.#controller?.abort(this.cause);
  }

  /** Only the first cause counts. */
  end(cause: SocketError): void {
    this.cause ??= cause;
  }
}
