import { filter, map, type OperatorFunction, pipe } from 'rxjs';
import { type SocketError, wrapError } from '../connector/index.js';
import { check, checkCallbacks } from '../support/checks.js';
import { runGuarded } from '../support/runGuarded.js';
import type { PayloadTypeDef } from './TypedPayloadFactory.js';
import { AsyncSchemaError } from './validation.js';

/** The options of {@link ofPayload}. */
export interface PayloadOptions {
  /** Is called with a `DECODE_FAILED` error for each message that has the event's name but an invalid payload. */
  onInvalid?: (error: SocketError, message: unknown) => void;
}

/**
 * An operator that takes decoded values and emits the payloads of one event. An invalid payload is skipped, and the
 * stream continues.
 *
 * @example
 * ```ts
 * import { decode, ofPayload, TypedPayloadFactory } from 'rx-socket-connector';
 * import { BrowserWebSocketConnector } from 'rx-socket-connector/browser';
 *
 * const chat = TypedPayloadFactory.define<{ text: string }>('chat');
 * new BrowserWebSocketConnector('/chat').message$
 *   .pipe(decode(), ofPayload(chat))
 *   .subscribe(({ text }) => console.log(text));
 * ```
 */
export function ofPayload<T>(
  definition: Pick<PayloadTypeDef<T>, 'event' | 'open'>,
  options: PayloadOptions = {},
): OperatorFunction<unknown, T> {
  check(typeof definition?.open === 'function', 'The definition', 'from TypedPayloadFactory');
  checkCallbacks(options, 'onInvalid');
  const { onInvalid } = options;
  const open = (message: unknown): { payload: T } | undefined => {
    try {
      return definition.open(message);
    } catch (cause) {
      const what = `The payload of "${definition.event}" is invalid`;
      if (onInvalid) runGuarded(() => onInvalid(wrapError('DECODE_FAILED', what, cause), message));
      else if (cause instanceof AsyncSchemaError) throw cause;
      return undefined;
    }
  };
  return pipe(
    map(open),
    filter(Boolean),
    map(({ payload }) => payload),
  );
}
