import {
  isSocketError,
  type SocketError,
  TRY_AGAIN_LATER,
  type WebSocketMessage,
  wrapError,
} from '../connector/index.js';
import { runGuarded } from '../support/runGuarded.js';
import type { Codec } from './codec.js';
import { CodecQueue } from './CodecQueue.js';

/**
 * Decodes frames in order, whether or not the codec is asynchronous. Each frame comes with a context, such as its
 * socket, which is passed on with the decoded value.
 */
export class Decoder<Context> {
  readonly #queue = new CodecQueue();
  readonly #codec: Codec;
  readonly #onValue: (value: unknown, context: Context) => void;
  readonly #onSkipped: (error: SocketError, frame: WebSocketMessage) => void;

  constructor(
    codec: Codec,
    onValue: (value: unknown, context: Context) => void,
    onSkipped: (error: SocketError, frame: WebSocketMessage) => void,
  ) {
    this.#codec = codec;
    this.#onValue = onValue;
    this.#onSkipped = onSkipped;
  }

  decode(frame: WebSocketMessage, context: Context): void {
    let result;
    try {
      // The close code tells a serving peer that it should close the socket, since the frame may have been a request.
      this.#queue.checkRoom(TRY_AGAIN_LATER);
      result = this.#codec.decode(frame);
    } catch (cause) {
      return this.#skip(cause, frame);
    }
    if (this.#queue.isReady(result)) this.#onValue(result, context);
    else this.#enqueue(result, frame, context);
  }

  /** Runs `task` once every frame so far has been delivered or skipped. */
  afterPending(task: () => void): void {
    this.#queue.add(undefined, task);
  }

  #enqueue(result: unknown, frame: WebSocketMessage, context: Context): void {
    this.#queue.add(
      result,
      (value) => this.#onValue(value, context),
      (cause) => this.#skip(cause, frame),
      frame.length,
    );
  }

  #skip(cause: unknown, frame: WebSocketMessage): void {
    const error = isSocketError(cause) ? cause : wrapError('DECODE_FAILED', 'A frame could not be decoded', cause);
    runGuarded(() => this.#onSkipped(error, frame));
  }
}
