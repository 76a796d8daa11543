import { Observable, type OperatorFunction } from 'rxjs';
import type { SocketError, WebSocketMessage } from '../connector/index.js';
import { checkCallbacks } from '../support/checks.js';
import { noop } from '../support/promises.js';
import { checkCodec, type Codec, jsonCodec } from './codec.js';
import { Decoder } from './Decoder.js';

/** The options of {@link decode}. */
export interface DecodeOptions {
  /** Is called with a `DECODE_FAILED` error for each frame that is skipped. */
  onError?: (error: SocketError, frame: WebSocketMessage) => void;
}

/**
 * An operator that decodes frames in order. A frame that the codec rejects is skipped, and the stream continues.
 *
 * @example
 * ```ts
 * import { decode } from 'rx-socket-connector';
 * import { BrowserWebSocketConnector } from 'rx-socket-connector/browser';
 *
 * new BrowserWebSocketConnector('/feed').message$.pipe(decode()).subscribe((value) => console.log(value));
 * ```
 */
export function decode(
  codec: Codec = jsonCodec,
  options: DecodeOptions = {},
): OperatorFunction<WebSocketMessage, unknown> {
  checkCodec(codec);
  checkCallbacks(options, 'onError');
  const { onError = noop } = options;
  return (frames) =>
    new Observable((subscriber) => {
      const decoder = new Decoder<void>(
        codec,
        (value) => subscriber.next(value),
        (error, frame) => onError(error, frame),
      );
      return frames.subscribe({
        next: (frame) => decoder.decode(frame),
        error: (error: unknown) => decoder.afterPending(() => subscriber.error(error)),
        complete: () => decoder.afterPending(() => subscriber.complete()),
      });
    });
}
