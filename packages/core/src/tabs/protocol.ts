// What a tab and its leader tell each other. Change `PROTOCOL` with any of it, so that two versions never meet.
import type { WebSocketMessage } from '../connector/index.js';
import type { wire } from '../rpc/index.js';

export const PROTOCOL = 'rx-socket-connector/tabs/1';

/** How a socket or an attempt ended, and what the leader does next. */
export interface ClosedMessage {
  readonly type: 'closed';
  readonly code?: number;
  readonly reason?: string;
  /** A packed error. A close with none is no failure. */
  readonly error?: string;
  readonly final?: boolean;
  readonly attempt?: number;
  readonly retryAt?: number;
}

/** A value that a topic keeps for late subscribers, with the serial of the frame that it came in. */
export type ReplayValue = readonly [serial: number, value: unknown];

/** Sockets and frames share one rising serial, over all leaders. */
export type FromLeader =
  | ClosedMessage
  | { readonly type: 'dialling' }
  | { readonly type: 'open'; readonly serial: number; readonly protocol?: string }
  /** The leader serves this tab no longer. */
  | { readonly type: 'dismissed'; readonly error: string }
  | { readonly type: 'error'; readonly error: string }
  | SocketMessageFromLeader;

/** What concerns the open socket. */
export type SocketMessageFromLeader =
  | { readonly type: 'frame'; readonly serial: number; readonly frame: WebSocketMessage }
  /** The server has a request. It goes to a tab that says that it serves any, and so never to one that hangs. */
  | { readonly type: 'offer'; readonly id: wire.Id }
  | { readonly type: 'request'; readonly id: wire.Id; readonly frame: string }
  | { readonly type: 'taken'; readonly send: number; readonly error?: string }
  | ReplayMessage;

/** A late tab's replay is what another tab keeps. That one is asked at the place in the frames that `mark` shows. */
export type ReplayMessage =
  | { readonly type: 'recall'; readonly topic: number; readonly recall: number }
  | { readonly type: 'mark'; readonly topic: number }
  | { readonly type: 'replay'; readonly topic: number; readonly values?: readonly ReplayValue[] };

/** What a frame is to a topic. A `farewell` is the unsubscribe that the leader keeps, in case the tab dies. */
export interface TopicInfo {
  readonly step: 'farewell' | 'subscribe' | 'unsubscribe' | 'forget' | 'ended';
  readonly topic: number;
  readonly replay: number;
  /** The serial of the last frame that the tab had been given. */
  readonly since: number;
}

export type SocketMessageToLeader =
  | { readonly type: 'send'; readonly send: number; readonly frame: WebSocketMessage; readonly topic?: TopicInfo }
  | { readonly type: 'closing'; readonly send: number; readonly code: number; readonly reason: string }
  | { readonly type: 'offered'; readonly id: wire.Id; readonly serves: boolean }
  | { readonly type: 'recalled'; readonly recall: number; readonly values?: readonly ReplayValue[] };

/** A notice that names a socket has no effect on another. */
export type ToLeader =
  | (SocketMessageToLeader & { readonly socket: number })
  | { readonly type: 'read'; readonly socket?: undefined; readonly frames: number; readonly length: number };
