// The face that the layers above see. The package's own index picks the public names from it.
export { backoff, type BackoffOptions } from './lifecycle/backoff.js';
export * from './definitions/closeCodes.js';
export { wrapError, disposedError, isSocketError, retryAfterOf } from './definitions/errors.js';
export type * from './definitions/options.js';
export {
  type ResponseHeaders,
  SocketError,
  type SocketErrorCode,
  type SocketErrorDetails,
} from './definitions/SocketError.js';
export type * from './definitions/transport.js';
export type * from './definitions/types.js';
export type { Link } from './link/Link.js';
export { linkOf, registerLink } from './link/linkOf.js';
export { offlineError, relayOf, type LinkState } from './link/LinkState.js';
export { RELAY, type Relay } from './link/Relay.js';
export type { ResetEpoch, Socket } from './link/Socket.js';
export { SendHandle, sendHandleIn } from './link/SendHandle.js';
export { WebSocketConnectorBase } from './WebSocketConnectorBase.js';
export { WebSocketState } from './definitions/WebSocketState.js';
