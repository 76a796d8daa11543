// The one place that decides whether a failure is final, at either end.
import { isSocketError, retryAfterOf, type SendHandle, SocketError } from '../connector/index.js';
import { isRecord } from '../support/checks.js';
import { exponentialDelay } from '../support/exponentialDelay.js';
import { TOO_BUSY } from './errorCodes.js';
import { RpcError } from './RpcError.js';

/** On an error, the wait that a handler passes on by throwing it, where that is not its own `retryAfterMs`. */
const PASSED_ON = /* @__PURE__ */ Symbol.for('rx-socket-connector.passedOn');

/** How long we ask a caller to wait, and wait ourselves for room in the send buffer. */
export const BUSY_MS = 100;
/** A far end that asks for no wait at all gets this one, doubled up to `BUSY_MS`. */
const SHORTEST_WAIT_MS = 10;

export function tooBusy(message: string, retryAfterMs = BUSY_MS): RpcError {
  return new RpcError(TOO_BUSY, message, undefined, { retryAfterMs });
}

/**
 * What becomes of an enqueued call or a resumed stream whose try number `tries` has failed: it ends, it goes on the
 * next socket, or it is asked for again after so many milliseconds.
 */
export function nextTry(error: unknown, ticket: SendHandle, tries: number): 'never' | 'next socket' | number {
  if (ticket.socket?.oversized === ticket && ticket.kind === 'enqueued') return 'never';
  if (ticket.socket?.cause) return 'next socket';
  if (isSocketError(error)) return error.code === 'BUFFER_FULL' || error.code === 'CONNECTION_LOST' ? BUSY_MS : 'never';
  const wait = retryAfterOf(error);
  return wait === undefined ? 'never' : Math.max(wait, exponentialDelay(SHORTEST_WAIT_MS, tries, BUSY_MS));
}

/** The error for an enqueued call, if the far end has closed the socket for its size. */
export function tooBig(method: string, ticket: SendHandle): SocketError | undefined {
  if (ticket.socket?.oversized !== ticket) return undefined;
  const { closeCode, closeReason } = ticket.socket.cause ?? {};
  return new SocketError('MESSAGE_TOO_BIG', `"${method}" was too big for the far end`, { closeCode, closeReason });
}

/** The wait that a handler's throw asks its caller for, if it says "try again". */
export function waitPassedOn(thrown: unknown): number | undefined {
  if (!isRecord(thrown)) return undefined;
  if (PASSED_ON in thrown) return retryAfterOf(thrown[PASSED_ON]);
  return thrown.name === 'RpcError' ? retryAfterOf(thrown) : undefined;
}

/** Sets what {@link waitPassedOn} gives for an error: nothing for one that we received, or what `mapError` made of it. */
export function passOn(error: unknown, retryAfterMs: number | undefined): void {
  if (isRecord(error)) Reflect.defineProperty(error, PASSED_ON, { value: { retryAfterMs }, configurable: true });
}
