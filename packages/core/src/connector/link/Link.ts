import type { Subscription } from 'rxjs';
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
  /** Subscribes to `message$`, and so holds the socket and may dial. */
  listen(listener: Listener<In>): Subscription;
  /** `options` may be a `Ticket`. Links that are sent the same value, and have one codec, share its frame in `encoded`. */
  send(data: Out, options?: AbortOptions, encoded?: Map<unknown, unknown>): Promise<void>;
  /** Dials, if a new lazy subscriber would. */
  demand(): void;
}
