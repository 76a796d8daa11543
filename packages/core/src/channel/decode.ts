import { Observable, type Observer, type OperatorFunction, type Subscription } from 'rxjs';
import { causedBy, isSocketError, type SocketError, type WebSocketMessage } from '../connector/index.js';
import { checkCallbacks } from '../support/checks.js';
import { contain } from '../support/contain.js';
import { checkCodec, type Codec, jsonCodec } from './codec.js';
import { InOrder } from './InOrder.js';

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
  return (frames) => new Observable((subscriber) => decodeInto(subscriber, frames, codec, options));
}

/** `decode` without the Observable around it, for the channel's per-message path. */
export function decodeInto(
  values: Observer<unknown>,
  frames: Observable<WebSocketMessage>,
  codec: Codec,
  { onError }: DecodeOptions,
): Subscription {
  const order = new InOrder();
  const skip = (cause: unknown, frame: WebSocketMessage): void => {
    const error = isSocketError(cause) ? cause : causedBy('DECODE_FAILED', 'A frame could not be decoded', cause);
    contain(() => onError?.(error, frame), undefined);
  };
  const emitLater = (result: unknown, frame: WebSocketMessage): void =>
    order.add(
      result,
      (value) => values.next(value),
      (cause) => skip(cause, frame),
    );
  return frames.subscribe({
    next: (frame) => {
      let result;
      try {
        order.checkRoom();
        result = codec.decode(frame);
      } catch (cause) {
        return skip(cause, frame);
      }
      if (order.isReady(result)) values.next(result);
      else emitLater(result, frame);
    },
    error: (error: unknown) => order.add(undefined, () => values.error(error)),
    complete: () => order.add(undefined, () => values.complete()),
  });
}
