import type { Subscription } from 'rxjs';
import type { Broadcast } from '../../support/Broadcast.js';
import type { SocketError } from '../definitions/SocketError.js';
import type { AbortOptions } from '../definitions/types.js';
import type { Situations } from './Situation.js';
import type { Socket } from './Socket.js';

/** An observer of messages that is also told which socket each came on. A bare link may not know. */
export interface Listener<In> {
  next(message: In, socket: Socket | undefined): void;
  error(error: unknown): void;
  complete(): void;
}

/** What the layers above see of a `MessageLink`: its sockets too. */
export interface Link<Out, In> extends Situations {
  /** Of a plain JSON channel, where a value's text may be sent in its place: no codec or schema would miss it. */
  readonly jsonFrames?: Link<string, unknown> | undefined;
  /** Of a channel: what its `error$` emits. */
  readonly errors?: Broadcast<SocketError>;
  /** Hears what `message$` would. It holds the socket only where a link has no other way to be heard. */
  listen(listener: Listener<In>): Subscription;
  /** For a listener: holds the socket until `holding` is closed, and dials if a lazy subscriber would. */
  hold(holding: Subscription): void;
  /** `options` may be a `Ticket`. Links that are sent the same value, and have one codec, share its frame in `encoded`. */
  send(data: Out, options?: AbortOptions, encoded?: Map<unknown, unknown>): Promise<void>;
  /** Dials, if a new lazy subscriber would. */
  demand(): void;
}
