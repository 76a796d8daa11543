// What the layers above may import. The package's own index picks the public names from this list.
export * from './definitions/closeCodes.js';
export { disposedError, isSocketError, retryAfterOf, wrapError } from './definitions/errors.js';
export { byteLength, isLargerThan } from './definitions/frames.js';
export type * from './definitions/options.js';
export type { Settings } from './definitions/settings.js';
export * from './definitions/SocketError.js';
export type * from './definitions/transport.js';
export type * from './definitions/types.js';
export { WebSocketState } from './definitions/WebSocketState.js';
export { backoff, type BackoffOptions } from './lifecycle/backoff.js';
export {
  FIRST_FIXED_DELAY_MS,
  MAX_FIXED_DELAY_MS,
  MAX_FIXED_RETRIES,
  STABLE_AFTER_MS,
} from './lifecycle/RetryPolicy.js';
export type * from './link/Link.js';
export { linkOf, registerLink } from './link/linkOf.js';
export { isOpenOrConnecting, type LinkState, offlineError } from './link/LinkState.js';
export * from './link/PendingSend.js';
export { SendHandle, sendHandleIn } from './link/SendHandle.js';
export type * from './link/Socket.js';
export { WebSocketConnectorBase } from './WebSocketConnectorBase.js';
