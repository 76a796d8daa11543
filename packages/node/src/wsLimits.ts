// The limits of `ws` whose defaults would end a healthy socket, or hold a closed one for too long.
import type { SocketTarget } from 'rx-socket-connector';

/** The limits and timeouts that are given to `ws` or to a timer must each fit in a signed 32-bit integer. */
export const MAX_INT32 = 2 ** 31 - 1;
/** `ws` answers every ping, so a remote end that pings but never reads would fill our memory with unsent pongs. */
export const MAX_UNREAD_PONGS = 16_384;
/** `ws` spends about this much memory on each fragment or chunk that it holds, apart from its contents. */
const BYTES_PER_PART = 256;

const WS_DEFAULTS = { closeTimeout: 30_000, maxPendingAutoPongs: 60, maxFragments: 16_384, maxBufferedChunks: 262_144 };

type Limits = typeof WS_DEFAULTS;

/** The private fields in which a `ws` socket keeps its server's options. Older versions lack some of them. */
export interface WsInternals {
  _closeTimeout?: number;
  _maxPendingAutoPongs?: number;
  readonly _receiver?: { readonly _maxPayload?: number; _maxFragments?: number; _maxBufferedChunks?: number };
}

/** Returns the options for `ws` that follow from the connector's own. */
export function limitsFor({ timeoutMs, maxMessageBytes }: Pick<SocketTarget, 'timeoutMs' | 'maxMessageBytes'>): Limits {
  // RFC 6455 allows any number of fragments, but each one costs memory. With this limit, the overhead of all the
  // fragments of a message is at most about `maxMessageBytes`.
  const maxParts = Math.ceil(Math.min(maxMessageBytes, MAX_INT32) / BYTES_PER_PART);
  return {
    closeTimeout: Math.min(timeoutMs, MAX_INT32),
    // Pongs wait behind any large message that we are sending. At this limit `ws` destroys the socket and gives no
    // reason, so it is above the one at which `WsSocket` reports an error.
    maxPendingAutoPongs: 2 * MAX_UNREAD_PONGS,
    maxFragments: Math.max(WS_DEFAULTS.maxFragments, maxParts),
    maxBufferedChunks: Math.max(WS_DEFAULTS.maxBufferedChunks, maxParts),
  };
}

/**
 * Applies {@link limitsFor} to a socket that a `ws` server has already created, which has no public way to change them.
 * A limit that the user has set on the server is left alone.
 */
export function applyLimits(ws: WsInternals, { timeoutMs, maxMessageBytes }: SocketTarget): void {
  const receiver = ws._receiver;
  // A `maxPayload` of 0 means no limit.
  const maxPayload = receiver?._maxPayload === 0 ? Infinity : (receiver?._maxPayload ?? Infinity);
  const limits = limitsFor({ timeoutMs, maxMessageBytes: Math.min(maxMessageBytes, maxPayload) });
  if (ws._closeTimeout === WS_DEFAULTS.closeTimeout) ws._closeTimeout = limits.closeTimeout;
  if (ws._maxPendingAutoPongs === WS_DEFAULTS.maxPendingAutoPongs) ws._maxPendingAutoPongs = limits.maxPendingAutoPongs;
  if (receiver?._maxFragments === WS_DEFAULTS.maxFragments) receiver._maxFragments = limits.maxFragments;
  if (receiver?._maxBufferedChunks === WS_DEFAULTS.maxBufferedChunks) {
    receiver._maxBufferedChunks = limits.maxBufferedChunks;
  }
}
