import {
  byteLength,
  type ConnectorHooks,
  isLargerThan,
  MESSAGE_TOO_BIG,
  type SendHandle,
  type Socket,
  SocketError,
  type WebSocketMessage,
} from '../../connector/index.js';
import { sharedInstance } from '../../support/sharedInstance.js';

/**
 * Remembers the largest frame written to the current socket. When the remote end closes with 1009 ("message too big"),
 * it does not say which message it means. The largest one is certainly too big, so an enqueued call in that frame must
 * fail. Otherwise it would be resent on every new socket, and close each of them.
 */
export class LargestFrame {
  #socket: Socket | undefined;
  #bytes = 0;
  #handle: SendHandle | undefined;

  record(frame: WebSocketMessage, handle: SendHandle | undefined, socket: Socket): void {
    if (socket !== this.#socket) {
      this.#socket = socket;
      this.#handle = undefined;
      // Frames that were written before tracking began were not measured, so start from their upper bound.
      this.#bytes = socket.frameBytesUpperBound;
    }
    if (!isLargerThan(frame, this.#bytes)) return;
    this.#bytes = byteLength(frame);
    this.#handle = handle;
  }

  /** If the remote end closed `socket` because a message was too big, the handle of that message. */
  oversizedHandleOn(socket: Socket | undefined): SendHandle | undefined {
    return socket === this.#socket && socket?.remoteCloseCode === MESSAGE_TOO_BIG ? this.#handle : undefined;
  }

  /** The error for a call, if it was the message that was too big. */
  tooBigErrorFor(method: string, handle: SendHandle): SocketError | undefined {
    if (this.oversizedHandleOn(handle.socket) !== handle) return undefined;
    const { closeCode, closeReason } = handle.socket?.cause ?? {};
    return new SocketError('MESSAGE_TOO_BIG', `"${method}" was too big for the remote end`, { closeCode, closeReason });
  }
}

/** Returns a connector's tracker. Counting bytes takes time, so tracking starts only when this is first called. */
export function trackLargestFrame(hooks: ConnectorHooks): LargestFrame {
  return sharedInstance(hooks, 'largestFrame', () => {
    const tracker = new LargestFrame();
    hooks.beforeWrite = (frame, handle, socket): void => tracker.record(frame, handle, socket);
    return tracker;
  });
}
