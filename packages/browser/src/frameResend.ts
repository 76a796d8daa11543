// A browser drops messages that are posted to a worker with no listener, so the first frames on a socket can be lost.
// Other ports queue such messages, and the sender cannot tell which happened. So the sender numbers its frames and
// keeps them until the remote end's `open` arrives, and then posts them all again. The receiver uses the numbers to
// deliver each frame exactly once and in order.
import type { WebSocketMessage } from 'rx-socket-connector';
import type { FrameHeader } from './controlMessages.js';

// Past either limit the buffer is discarded. A remote end that has been silent for that long is assumed to be a legacy
// one, which will never send the `open` that triggers the resend.
const MAX_FRAMES = 10_000;
/** In characters or bytes. */
const MAX_TOTAL_LENGTH = 16 * 2 ** 20;

/** The sending side. Posts one socket's frames, and keeps them until the remote end is known to be listening. */
export class ResendBuffer {
  readonly #post: (data: FrameHeader | WebSocketMessage) => void;
  readonly #run = Math.random();
  /** Undefined once the buffer has been resent or discarded. From then on, frames are posted without a header. */
  #frames: WebSocketMessage[] | undefined = [];
  #totalLength = 0;

  constructor(post: (data: FrameHeader | WebSocketMessage) => void) {
    this.#post = post;
  }

  send(frame: WebSocketMessage): void {
    if (this.#frames?.length === MAX_FRAMES || this.#totalLength > MAX_TOTAL_LENGTH) this.discard();
    if (!this.#frames) return this.#post(frame);
    this.#totalLength += frame.length;
    this.#frames.push(frame);
    this.#postNumbered(frame, this.#frames.length);
  }

  /** Posts the buffered frames again and stops buffering. Later calls do nothing. */
  resend(): void {
    this.#frames?.forEach((frame, index) => this.#postNumbered(frame, index + 1));
    this.discard();
  }

  /** Stops buffering without a resend. */
  discard(): void {
    this.#frames = undefined;
  }

  #postNumbered(frame: WebSocketMessage, frameNumber: number): void {
    this.#post({ rxSocket: 'frame', run: this.#run, frame: frameNumber });
    this.#post(frame);
  }
}

/** The receiving side. Accepts each numbered frame once, in order. */
export class DuplicateFilter {
  static readonly #byPort = new WeakMap<object, DuplicateFilter>();
  #run: number | undefined;
  #lastAccepted = 0;
  #highestSeen = 0;
  /** The number in the header that was just received, which applies to the next frame only. */
  #pendingNumber: number | undefined;

  /**
   * The filter belongs to the port and not to a connector. Otherwise a new connector on the same port would accept
   * resent frames that the previous connector had already delivered.
   */
  static forPort(port: object): DuplicateFilter {
    const filter = this.#byPort.get(port) ?? new DuplicateFilter();
    this.#byPort.set(port, filter);
    return filter;
  }

  onHeader({ run, frame }: FrameHeader): void {
    if (run !== this.#run) {
      this.#lastAccepted = 0;
      this.#highestSeen = 0;
    }
    this.#run = run;
    this.#pendingNumber = frame;
    this.#highestSeen = Math.max(this.#highestSeen, frame);
  }

  /**
   * Returns whether to deliver the frame that has just arrived. Call this exactly once for each frame.
   * @param onGap - Called if frames were missed and the sender has moved on without resending them.
   */
  accept(onGap: () => void): boolean {
    const frameNumber = this.#pendingNumber;
    this.#pendingNumber = undefined;
    if (frameNumber === undefined) {
      // The sender has stopped numbering its frames, so no resend is coming.
      if (this.#lastAccepted < this.#highestSeen) onGap();
      this.#lastAccepted = this.#highestSeen;
      return true;
    }
    // A lower number is a duplicate. A higher one follows a missed frame, and will come again in the resend.
    if (frameNumber !== this.#lastAccepted + 1) return false;
    this.#lastAccepted = frameNumber;
    return true;
  }
}
