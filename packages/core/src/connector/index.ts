// The face that the layers above see. The package's own index picks the public names from it.
export { backoff, type BackoffOptions } from './backoff.js';
export { causedBy, disposedError, isSocketError } from './errors.js';
export type * from './options.js';
export { SocketError, type SocketErrorCode, type SocketErrorDetails } from './SocketError.js';
export type * from './transport.js';
export type * from './types.js';
export { WebSocketConnectorBase } from './WebSocketConnectorBase.js';
export { WebSocketState } from './WebSocketState.js';
