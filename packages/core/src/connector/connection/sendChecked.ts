import { checkSignal, toError } from '../../support/checks.js';
import { rejected } from '../../support/promises.js';
import { toFrame } from '../definitions/frames.js';
import type { AbortOptions, Sendable, WebSocketMessage } from '../definitions/types.js';
import { type SendHandle, sendHandleIn } from '../link/SendHandle.js';

/** Hands a frame to `send`. A failure rejects quietly and is reported, unless the message was no longer wanted. */
export function sendChecked(
  data: Sendable,
  options: AbortOptions | undefined,
  report: (error: Error) => void,
  send: (frame: WebSocketMessage, ticket: SendHandle | undefined, signal: AbortSignal | undefined) => Promise<void>,
): Promise<void> {
  const ticket = sendHandleIn(options);
  const signal = ticket ? undefined : options?.signal;
  if (ticket?.expired) return rejected(ticket.expired);
  try {
    checkSignal(signal);
    return send(toFrame(data), ticket, signal);
  } catch (error) {
    if (!signal?.aborted) report(toError(error));
    return rejected(error);
  }
}
