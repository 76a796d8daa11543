// The face that the layers above see. The package's own index picks the public names from it.
export type * from './api.js';
export { createPeer } from './createPeer.js';
export { deduplicate, type DeduplicateOptions } from './server/deduplicate.js';
export { notifyAll } from './server/notifyAll.js';
export { RpcError } from './RpcError.js';
export { type LoginOptions, stagedLogin } from './client/stagedLogin.js';
export type * from './types.js';
export type { RpcMessage } from './wire.js';
export { type Cursored, withCursor } from './server/withCursor.js';
export * from './errorCodes.js';
export { serversOn } from './server/Dispatcher.js';
export * as wire from './wire.js';
export { AttemptSender, type AttemptOutcome } from './client/AttemptSender.js';
export { serializeError, deserializeError } from './serializeError.js';
export type { Misnamed } from './typeErrors.js';
