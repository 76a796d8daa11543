// What the layers above may import. The package's own index picks the public names from this list.
export { type ChannelLink, channelLinkOf, type EncodeCache } from './ChannelLink.js';
export { checkCodec, type Codec, jsonCodec } from './codec.js';
export { type Channel, type ChannelOptions, type ChannelSource, createChannel, toChannel } from './createChannel.js';
export { decode, type DecodeOptions } from './decode.js';
export { ofMethod } from './ofMethod.js';
export { ofPayload, type PayloadOptions } from './ofPayload.js';
export { type SocketObserverHandler, SocketObserver } from './SocketObserver.js';
export { type Envelope, type PayloadTypeDef, TypedPayloadFactory } from './TypedPayloadFactory.js';
export {
  issuesOf,
  isValidatorFault,
  type StandardResult,
  type StandardSchema,
  toParser,
  type Validator,
} from './validation.js';
