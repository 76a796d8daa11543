// What the layers above may import. The package's own index picks the public names from this list.
export type * from './api.js';
export { type AttemptOutcome, AttemptSender } from './client/AttemptSender.js';
export { createRpcClient } from './client/createRpcClient.js';
export { type LargestFrame, trackLargestFrame } from './client/LargestFrame.js';
export { type LoginOptions, stagedLogin } from './client/stagedLogin.js';
export * from './errorCodes.js';
export { isAnyChannelServing } from './RequestServer.js';
export { REPORTED_DEFERRALS, tryAgainDelay } from './retry.js';
export { isRpcError, RpcError } from './RpcError.js';
export { deserializeError, serializeError } from './serializeError.js';
export { createPeer } from './server/createPeer.js';
export { deduplicate, type DeduplicateOptions } from './server/deduplicate.js';
export { notifyAll } from './server/notifyAll.js';
export { type Cursored, withCursor } from './withCursor.js';
export type * from './typeErrors.js';
export type * from './types.js';
export type { RpcMessage } from './wire.js';
export * as wire from './wire.js';
