import type { WebSocketMessage } from '../definitions/types.js';
import type { SendHandle } from './SendHandle.js';

/** The key of the option by which a connector of our own names its relay. */
export const RELAY = /* @__PURE__ */ Symbol.for('rx-socket-connector.relay');

/** Stands between a connector and a socket that is held elsewhere, and that others use too. */
export interface Relay {
  /** Sends a frame. Resolves when that socket has taken it. */
  carry(frame: WebSocketMessage, ticket: SendHandle | undefined): Promise<void>;
  /** Throws for a feature that needs the socket to itself. */
  refuse(feature: string): void;
}
