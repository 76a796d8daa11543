import { filter, map, type OperatorFunction, pipe } from 'rxjs';
import { type SocketError, wrapError } from '../connector/index.js';
import { check, checkCallbacks } from '../support/checks.js';
import { runGuarded } from '../support/runGuarded.js';
import type { PayloadTypeDef } from './TypedPayloadFactory.js';
import { AsyncSchemaError } from './validation.js';

/** The options of {@link ofPayload}. */
export interface PayloadOptions {
  /** Hears of each message that has the event's name but an invalid payload, with a `DECODE_FAILED` error. */
  onInvalid?: (error: SocketError, message: unknown) => void;
}

/** Picks one event's payloads out of decoded values. An invalid payload is skipped, and the stream goes on. */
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
      if (onInvalid) runGuarded(() => onInvalid(wrapError('DECODE_FAILED', what, cause), message), undefined);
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
