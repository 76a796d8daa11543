import { Observable, type OperatorFunction } from 'rxjs';
import type { SocketError, WebSocketMessage } from '../connector/index.js';
import { checkCallbacks } from '../support/checks.js';
import { noop } from '../support/promises.js';
import { checkCodec, type Codec, jsonCodec } from './codec.js';
import { Decoder } from './Decoder.js';

/** The options of {@link decode}. */
export interface DecodeOptions {
  /** Hears of each frame that is skipped, with a `DECODE_FAILED` error. */
  onError?: (error: SocketError, frame: WebSocketMessage) => void;
}

/** Decodes each frame, in order. A frame that the codec refuses is skipped, and the stream goes on. */
export function decode(
  codec: Codec = jsonCodec,
  options: DecodeOptions = {},
): OperatorFunction<WebSocketMessage, unknown> {
  checkCodec(codec);
  checkCallbacks(options, 'onError');
  const { onError = noop } = options;
  return (frames) =>
    new Observable((subscriber) => {
      const decoder = new Decoder<void>(codec, {
        decoded: (value) => subscriber.next(value),
        skipped: (error, frame) => onError(error, frame),
      });
      return frames.subscribe({
        next: (frame) => decoder.decode(frame),
        error: (error: unknown) => decoder.afterAll(() => subscriber.error(error)),
        complete: () => decoder.afterAll(() => subscriber.complete()),
      });
    });
}
