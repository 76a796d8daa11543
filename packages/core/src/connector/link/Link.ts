import type { Observer } from 'rxjs';
import type { Emitter } from '../../support/Emitter.js';
import type { Lifetime } from '../../support/Scope.js';
import type { SocketError } from '../definitions/SocketError.js';
import type { AbortOptions } from '../definitions/types.js';
import type { LinkStateSource } from './LinkState.js';
import type { Socket } from './Socket.js';

/** What the layers above see of a `MessageLink`: its sockets too. */
export interface Link<Out, In> extends LinkStateSource {
  /** Of a plain JSON channel, where a value's text may be sent in its place: no codec or schema would miss it. */
  readonly jsonFrames?: Link<string, unknown> | undefined;
  /** Of a channel: what its `error$` emits. */
  readonly errors?: Emitter<SocketError>;
  /** Of a channel: whether its codec is another than JSON's. */
  readonly hasCustomCodec?: boolean;
  /** For a listener: the socket on which the message that it is being given came. A bare link may not know. */
  readonly origin: Socket | undefined;
  /** Hears what `message$` would. It holds the socket only where a link has no other way to be heard. */
  listen(listener: Observer<In>, listening: Lifetime): void;
  /** Of a channel that is listened to: runs `task` once every frame so far has been decoded and delivered. */
  afterDecoding?(task: () => void): void;
  /** For a listener: holds the socket, and dials if a lazy subscriber would. */
  hold(holding: Lifetime): void;
  /** `options` may be a `Ticket`. Links that are sent the same value, and have one codec, share its frame in `encoded`. */
  send(data: Out, options?: AbortOptions, encoded?: Map<unknown, unknown>): Promise<void>;
  /** Dials, if a new lazy subscriber would. */
  connectIfNeeded(): void;
}
