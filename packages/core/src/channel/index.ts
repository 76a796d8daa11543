// The face that the layers above see. The package's own index picks the public names from it.
export { checkCodec, type Codec, jsonCodec } from './codec.js';
export { type Channel, type ChannelOptions, type ChannelSource, createChannel, toChannel } from './createChannel.js';
export { decode, type DecodeOptions } from './decode.js';
export { multiplex, type TopicRelay } from './topics/multiplex.js';
export { PlainTopics } from './topics/PlainTopics.js';
export type { Topic } from './topics/Topic.js';
export { ofMethod } from './ofMethod.js';
export { ofPayload, type PayloadOptions } from './ofPayload.js';
export { createRequester } from './requests/createRequester.js';
export { freshId, type RequestId } from './requests/ids.js';
export { ReplyError } from './requests/ReplyError.js';
export type * from './requests/types.js';
export { PendingRequests, type Request, type RequestKind } from './requests/PendingRequests.js';
export { SocketFollower, type SocketUser } from './SocketFollower.js';
export type * from './topics/types.js';
export { type Envelope, type PayloadTypeDef, TypedPayloadFactory } from './TypedPayloadFactory.js';
export { issuesOf, type StandardResult, type StandardSchema, toParser, type Validator } from './validation.js';
