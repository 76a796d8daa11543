import type { Socket } from '../connector/index.js';
import { sharedInstance } from '../support/sharedInstance.js';
import type { PeerCore } from './PeerCore.js';
import type { Respond, Responder } from './responders.js';
import type { IncomingRequest } from './wire.js';

/**
 * What an {@link Endpoint} needs from the serving half of RPC. `createPeer` attaches an implementation. A program that
 * uses only `createRpcClient` has none, which keeps the serving code out of its bundle.
 */
export interface RequestServer {
  /** Whether it has a handler, an `authenticate` function or a running call. */
  readonly isServing: boolean;
  /** The peers that have a handler or an `authenticate` function. */
  readonly peers: PeerCore[];
  readonly responder: Responder;
  onOpen(socket: Socket): void;
  onClose(socket: Socket, cause: Error): void;
  /** Handles a request or a notification. `defaultPeer` sends the response if no handler's peer does. */
  onRequest(request: IncomingRequest, respond: Respond, defaultPeer: PeerCore): void;
  /** Handles `rpc.cancel` and `rpc.credit`. */
  onControl(method: string, params: unknown): void;
  /** Is called when this end has passed a login stage at the remote end. */
  onLoginStage(stage: string): void;
  /** Stops accepting calls on the open socket. Resolves when the running calls have been answered. */
  drain(): Promise<void>;
}

/**
 * The servers on a socket that are serving, or have been. There is more than one if the socket has several channels.
 */
export function serversOn(socket: Socket): Set<RequestServer> {
  return sharedInstance(socket, 'requestServers', () => new Set());
}

export function isAnyChannelServing(socket: Socket): boolean {
  for (const server of serversOn(socket)) if (server.isServing) return true;
  return false;
}
