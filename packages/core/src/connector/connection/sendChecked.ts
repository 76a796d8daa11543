import { checkSignal, toError } from '../../support/checks.js';
import { rejected } from '../../support/promises.js';
import { toFrame } from '../definitions/frames.js';
import type { Sendable, WebSocketMessage } from '../definitions/types.js';
import { type SendOptions, TICKET } from '../link/Ticket.js';

/** Hands a frame to `send`. A failure rejects quietly and is reported, unless the message was no longer wanted. */
export function sendChecked(
  data: Sendable,
  options: SendOptions | undefined,
  report: (error: Error) => void,
  send: (frame: WebSocketMessage, options: SendOptions | undefined) => Promise<void>,
): Promise<void> {
  const expired = options?.[TICKET]?.expired;
  if (expired) return rejected(expired);
  try {
    checkSignal(options?.signal);
    return send(toFrame(data), options);
  } catch (error) {
    if (!options?.signal?.aborted) report(toError(error));
    return rejected(error);
  }
}
