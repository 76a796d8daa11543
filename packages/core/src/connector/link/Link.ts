import type { Listener } from '../../support/Emitter.js';
import type { Release } from '../../support/RefCount.js';
import type { Settings } from '../definitions/settings.js';
import type { AbortOptions, WebSocketMessage } from '../definitions/types.js';
import type { LinkStateSource } from './LinkState.js';
import type { PendingSend } from './PendingSend.js';
import type { SendHandle } from './SendHandle.js';
import type { Socket } from './Socket.js';

/**
 * Receives a link's messages, each with the socket that it arrived on. A {@link LinkAdapter} may not know the socket.
 */
export type MessageListener<In> = Listener<In, Socket | undefined>;

/** Extension points that the layers above can set on a connector. All of them are optional. */
export interface ConnectorHooks {
  /** Replaces the write to the raw socket. The send is pending until the returned promise settles. */
  write?(frame: WebSocketMessage, handle: SendHandle | undefined): PendingSend;
  /** Is called just before each frame is written, apart from heartbeats. */
  beforeWrite?(frame: WebSocketMessage, handle: SendHandle | undefined, socket: Socket): void;
  /** Is called by a feature that needs exclusive use of the socket. It throws if the connector cannot offer that. */
  requireExclusive?(feature: string): void;
  /** Replaces `timeoutMs` as the limit on one connection attempt. */
  connectTimeoutMs?: number;
}

/**
 * The internal view of a `MessageLink`, which channels, topics, requests and RPC are built on. Unlike the public
 * interface, it identifies sockets, and it keeps listening, keeping the socket open and connecting as separate steps.
 */
export interface Link<Out, In> extends LinkStateSource {
  /** The connector's options. They are unknown for a `MessageLink` that the user implemented. */
  readonly settings: Settings | undefined;
  readonly hooks: ConnectorHooks;
  /** Receives what `message$` would emit. This does not keep the socket open, unless the user's own `message$` does. */
  listen(listener: MessageListener<In>): Release;
  /**
   * Keeps the socket from closing for idleness until the result is called. Call `listen` first. It does not connect.
   */
  retain(): Release;
  /** Starts connecting if the link is retained, has no socket, and was not closed with `disconnect()` or `reset()`. */
  connectIfNeeded(): void;
  /** Sends a message, as the public `send()` does. `options` may be a {@link SendHandle}. */
  write(data: Out, options?: AbortOptions): PendingSend;
}
