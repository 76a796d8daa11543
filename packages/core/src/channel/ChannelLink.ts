import {
  type AbortOptions,
  type Link,
  linkOf,
  type MessageLink,
  type PendingSend,
  type SocketError,
} from '../connector/index.js';
import type { Emitter } from '../support/Emitter.js';
import type { Codec } from './codec.js';

/** The frames that have been encoded for one value, by codec. It lets a broadcast encode its message only once. */
export type EncodeCache = Map<Codec, ReturnType<Codec['encode']>>;

/** A link that carries values. The optional members are missing on a `MessageLink` that the user implemented. */
export interface ChannelLink<Out, In> extends Link<Out, In> {
  /** Set if the channel has no custom codec or schema. JSON text may then be written directly to this link. */
  readonly jsonFrames?: Link<string, unknown> | undefined;
  /** What the channel's `error$` emits. */
  readonly errors?: Emitter<SocketError>;
  readonly hasCustomCodec?: boolean;
  /** Runs `task` once every frame that has arrived so far has been decoded and delivered. Call `listen` first. */
  afterDecoding?(task: () => void): void;
  write(data: Out, options?: AbortOptions, cache?: EncodeCache): PendingSend;
}

export function channelLinkOf<Out, In>(channel: MessageLink<Out, In>): ChannelLink<Out, In> {
  return linkOf(channel);
}
