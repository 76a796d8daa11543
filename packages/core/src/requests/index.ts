// What the layers above may import. The package's own index picks the public names from this list.
export { createRequester } from './createRequester.js';
export { checkId, normalizeId, type RequestId, uniqueId } from './ids.js';
export { type PendingRequest, PendingRequests } from './PendingRequests.js';
export { ReplyError, toReplyError } from './ReplyError.js';
export type * from './types.js';
