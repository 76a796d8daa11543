import { checkSignal, toError } from '../../support/checks.js';
import { rejected } from '../../support/promises.js';
import { toFrame } from '../definitions/frames.js';
import type { AbortOptions, Sendable, WebSocketMessage } from '../definitions/types.js';
import { type PendingSend, toPublicSend } from '../link/PendingSend.js';
import { type SendHandle, sendHandleIn } from '../link/SendHandle.js';
import type { ConnectorEvents } from './ConnectorEvents.js';

/** Sends one frame, which has been checked and copied. It may throw. */
export type SendFrame = (
  frame: WebSocketMessage,
  handle: SendHandle | undefined,
  signal: AbortSignal | undefined,
) => PendingSend;

/**
 * The common part of every public `send()`: it checks the arguments, copies the data and calls `sendFrame`. A throw
 * becomes a rejection. It is also reported on `error$`, unless the sender had already cancelled the message.
 */
export function sendChecked(
  data: Sendable,
  options: AbortOptions | undefined,
  events: ConnectorEvents,
  sendFrame: SendFrame,
): Promise<void> {
  const handle = sendHandleIn(options);
  const signal = handle ? undefined : options?.signal;
  if (handle?.cancelReason) return rejected(handle.cancelReason);
  try {
    checkSignal(signal);
    return toPublicSend(sendFrame(toFrame(data), handle, signal));
  } catch (error) {
    if (!signal?.aborted) events.report(toError(error));
    return rejected(error);
  }
}
