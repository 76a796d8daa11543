// The face that the layers above see. The package's own index picks the public names from it.
export type * from './api.js';
export { createPeer } from './createPeer.js';
export { deduplicate, type DeduplicateOptions } from './deduplicate.js';
export { notifyAll } from './notifyAll.js';
export { RpcError } from './RpcError.js';
export { type LoginOptions, stagedLogin } from './stagedLogin.js';
export type * from './types.js';
export type { RpcMessage } from './wire.js';
export { type Cursored, withCursor } from './withCursor.js';
export * from './errorCodes.js';
export { serversOn } from './serving/Dispatcher.js';
export * as wire from './wire.js';
export { OneTry, type Verdict } from './calling/OneTry.js';
export { packError, unpackError } from './packError.js';
export type { Misnamed } from './hints.js';
