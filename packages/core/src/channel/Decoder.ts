import {
  causedBy,
  isSocketError,
  type SocketError,
  TRY_AGAIN_LATER,
  type WebSocketMessage,
} from '../connector/index.js';
import { contain } from '../support/contain.js';
import type { Codec } from './codec.js';
import { InOrder } from './InOrder.js';

/** Where a decoder's results go. */
export interface Decoded<Tag> {
  decoded(value: unknown, tag: Tag): void;
  skipped(error: SocketError, frame: WebSocketMessage): void;
}

/** Decodes frames in order, whether or not the codec returns promises. Each value comes out with its frame's tag. */
export class Decoder<Tag> {
  readonly #order = new InOrder();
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
    const error = isSocketError(cause) ? cause : causedBy('DECODE_FAILED', 'A frame could not be decoded', cause);
    contain(() => this.#results.skipped(error, frame), undefined);
  }
}
