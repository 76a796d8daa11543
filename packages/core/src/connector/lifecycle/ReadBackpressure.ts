import type { SendHandle } from '../link/SendHandle.js';
import type { ManagedSocket } from '../socket/ManagedSocket.js';

const MAX_BUFFERED_REPLIES = 16_384;

/**
 * Pauses reading on an accepted socket while too many replies are waiting to be sent. Without this, a client that sends
 * requests and never reads could fill the server's send buffer.
 *
 * Only replies count, because reading less does not slow down anything else that we send. Only the server's end
 * pauses: if both ends stopped reading until the other had read, they could wait for each other for ever.
 */
export class ReadBackpressure {
  /** True while an incoming frame is being delivered. Anything that is sent meanwhile counts as a reply to it. */
  delivering = false;
  readonly #maxBytes: number;
  #replies = 0;
  #bytes = 0;

  constructor(sendBufferBytes: number) {
    this.#maxBytes = sendBufferBytes / 2;
  }

  /** Counts a message that is entering the send buffer, if it is a reply. Call the result once, when it leaves. */
  countIfReply(bytes: number, handle: SendHandle | undefined): (() => void) | undefined {
    if (!this.delivering && handle?.kind !== 'reply') return undefined;
    this.#replies++;
    this.#bytes += bytes;
    return () => {
      this.#replies--;
      this.#bytes -= bytes;
    };
  }

  /** Whether reading should be paused now. */
  isBackedUp(socket: ManagedSocket): boolean {
    const isFull = this.#replies >= MAX_BUFFERED_REPLIES || this.#bytes >= this.#maxBytes;
    return isFull && socket.ready && !socket.writable;
  }
}
