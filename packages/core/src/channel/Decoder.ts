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

/** Where a decoder's results go. */
export interface Decoded<Tag> {
  decoded(value: unknown, tag: Tag): void;
  skipped(error: SocketError, frame: WebSocketMessage): void;
}

/** Decodes frames in order, whether or not the codec returns promises. Each value comes out with its frame's tag. */
export class Decoder<Tag> {
  readonly #order = new CodecQueue();
  readonly #codec: Codec;
  readonly #results: Decoded<Tag>;

  constructor(codec: Codec, results: Decoded<Tag>) {
    this.#codec = codec;
    this.#results = results;
  }

  decode(frame: WebSocketMessage, tag: Tag): void {
    let result;
    try {
      this.#order.checkRoom({ closeCode: TRY_AGAIN_LATER });
      result = this.#codec.decode(frame);
    } catch (cause) {
      return this.#skip(cause, frame);
    }
    if (this.#order.isReady(result)) this.#results.decoded(result, tag);
    else this.#await(result, frame, tag);
  }

  /** Runs `task` once every frame so far has come out. */
  afterAll(task: () => void): void {
    this.#order.add(undefined, task);
  }

  #await(result: unknown, frame: WebSocketMessage, tag: Tag): void {
    this.#order.add(
      result,
      (value) => this.#results.decoded(value, tag),
      (cause) => this.#skip(cause, frame),
      frame.length,
    );
  }

  #skip(cause: unknown, frame: WebSocketMessage): void {
    const error = isSocketError(cause) ? cause : wrapError('DECODE_FAILED', 'A frame could not be decoded', cause);
    runGuarded(() => this.#results.skipped(error, frame), undefined);
  }
}
