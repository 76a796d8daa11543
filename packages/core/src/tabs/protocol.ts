// Everything that tabs exchange, apart from the election's own messages.
//
// A tab may be talking to one that runs another release, so the strings and member names in this file are fixed. Some
// of them differ from the words that the code uses, which is why other files refer to them through constants. If you
// must change any of them, also change the version in `PROTOCOL`, so that tabs with different versions never meet.
// New messages and optional members may be added, because every release ignores those that it does not know.
//
// A "frame" is a WebSocket message, which goes to or comes from the server. A "message" goes between tabs.
//
// The leader gives each socket and each incoming frame the next "serial" number. Serials keep rising from one socket to
// the next, and from one leader to the next. So any two tabs can compare serials to tell which event came first.
import type { WebSocketMessage } from '../connector/index.js';
import type { wire } from '../rpc/index.js';
import { isRecord } from '../support/checks.js';

const PROTOCOL = 'rx-socket-connector/tabs/1';

/** The `localStorage` key of the {@link ResetLog}. */
export const RESET_LOG_KEY = `${PROTOCOL}/resets`;

/** The name of the election's lock and BroadcastChannel, for the tabs that gave `name` to `shareAcrossTabs`. */
export function groupChannelName(name: string): string {
  return `${PROTOCOL}/${JSON.stringify(name)}`;
}

/** The name of the BroadcastChannel between one follower and the leader, and of the lock that the follower holds. */
export function connectionChannelName(name: string, connectionId: string): string {
  return `${groupChannelName(name)}/seat/${connectionId}`;
}

/** The `type` of each message. The types below say what each one means. */
export enum MessageType {
  // From any tab to the whole group
  Hello = 'hello',
  Reset = 'reset',
  Invitation = 'reconnect',
  Join = 'knock',

  // From the leader to one follower
  Connecting = 'dialling',
  Open = 'open',
  Closed = 'closed',
  Error = 'error',
  Removed = 'dismissed',
  Frame = 'frame',
  Ack = 'taken',
  Offer = 'offer',
  Request = 'request',
  ReplayRequest = 'recall',
  ReplayMark = 'mark',
  Replay = 'replay',
  TurnOffer = 'turnOffer',

  // From a follower to the leader
  Send = 'send',
  Close = 'closing',
  OfferReply = 'offered',
  ReplayReply = 'recalled',
  ReadReport = 'read',
  TurnReply = 'turnReply',
  RetryNow = 'retryNow',
}

/** The name of the member that matches a `ReplayReply` with its `ReplayRequest`. */
export const REPLAY_REQUEST_ID = 'recall';

// Messages to the whole group. They travel on the election's channel.

export type GroupMessage =
  /** A tab has entered the group, or has applied a missed reset. A leader with a socket answers `Invitation`. */
  | { readonly type: MessageType.Hello }
  /** A tab has called `reset()`, and every tab must do the same. */
  | { readonly type: MessageType.Reset }
  /**
   * A tab has called `reconnect()`, or the leader has a socket, whose serial is `socket`. Tabs that were reset or gave
   * up may connect again. A release from before turns were added sends no serial.
   */
  | { readonly type: MessageType.Invitation; readonly socket?: number }
  | JoinMessage;

/** A tab asks the leader of `term` to add it as a follower. It is already listening on the connection's channel. */
export interface JoinMessage {
  readonly type: MessageType.Join;
  readonly term: number;
  readonly connectionId: string;
  /** The tab has called `reconnect()`, so the leader must replace its socket. */
  readonly wantsNewSocket: boolean;
  /**
   * The tab takes over by itself from a leader that cannot connect (see `Turns`). A legacy tab, which runs a release
   * from before turns were added, leaves this out.
   */
  readonly takesTurns: boolean;
}

/** Every group message carries `resetAt`, the time of the latest reset that its sender knows of. */
export function encodeGroupMessage(message: GroupMessage, resetAt: number): object {
  if (message.type !== MessageType.Join) return { ...message, resetAt };
  return {
    type: message.type,
    resetAt,
    term: message.term,
    seat: message.connectionId,
    redial: message.wantsNewSocket,
    takesTurns: message.takesTurns,
  };
}

/** Returns `undefined` for an unknown or malformed message. */
export function decodeGroupMessage(data: Record<string, unknown>): (GroupMessage & { resetAt: number }) | undefined {
  const { type, resetAt, term, seat, redial, takesTurns, socket } = data;
  if (typeof resetAt !== 'number' || !Number.isSafeInteger(resetAt)) return undefined;
  if (type === MessageType.Hello || type === MessageType.Reset) return { type, resetAt };
  if (type === MessageType.Invitation)
    return { type, resetAt, socket: typeof socket === 'number' ? socket : undefined };
  if (type !== MessageType.Join || typeof term !== 'number' || typeof seat !== 'string') return undefined;
  return { type, resetAt, term, connectionId: seat, wantsNewSocket: !!redial, takesTurns: !!takesTurns };
}

// Messages between the leader and one follower. They travel in batches on that connection's own channel.

export function encodeBatch(messages: readonly unknown[], postedAt: number): object {
  return { at: postedAt, notices: messages };
}

/** Returns `undefined` if `data` is not a batch. The messages in it are not checked. */
export function decodeBatch(data: unknown): { messages: readonly unknown[]; postedAt: unknown } | undefined {
  return isRecord(data) && Array.isArray(data.notices) ? { messages: data.notices, postedAt: data.at } : undefined;
}

export type FromLeader =
  | LeaderEvent
  /** The leader's connector has given up, and the leader asks whether this tab wants a turn. */
  | { readonly type: MessageType.TurnOffer };

/** The leader's messages for a tab's connector. In these messages, each `error` is the result of `serializeError`. */
export type LeaderEvent =
  /** The leader has started a connection attempt. */
  | { readonly type: MessageType.Connecting }
  /** The socket is open. `serial` is that of the socket or, if frames have already arrived, of the latest frame. */
  | { readonly type: MessageType.Open; readonly serial: number; readonly protocol?: string }
  | ClosedMessage
  /** The leader's connector has reported an error that did not end its socket or attempt. */
  | { readonly type: MessageType.Error; readonly error: string }
  /** The leader no longer serves this follower, which may join again. */
  | { readonly type: MessageType.Removed; readonly error: string }
  | SocketMessageFromLeader;

/** The leader's socket or attempt has ended. */
export interface ClosedMessage {
  readonly type: MessageType.Closed;
  readonly code?: number;
  readonly reason?: string;
  /** Left out if the close was not a failure. */
  readonly error?: string;
  /** The leader has given up, and will not retry. */
  readonly final?: boolean;
  /** The leader will not retry, but a tab has accepted its `TurnOffer`, and should take over now. */
  readonly handOver?: boolean;
  /** The number and time of the next retry. If the leader has given up, the number is of the retry that it refused. */
  readonly attempt?: number;
  readonly retryAt?: number;
}

/** The leader's messages about the open socket. */
export type SocketMessageFromLeader =
  /** A frame has arrived from the server. */
  | { readonly type: MessageType.Frame; readonly serial: number; readonly frame: WebSocketMessage }
  /** Answers the `Send` or `Close` whose id is `send`. Without an `error`, the leader's socket has taken the frame. */
  | { readonly type: MessageType.Ack; readonly send: number; readonly error?: string }
  /** The server has sent a JSON-RPC request, and the leader asks whether this tab serves requests. */
  | { readonly type: MessageType.Offer; readonly id: wire.Id }
  /** This tab has been chosen to answer the server's request, which is in `frame`. */
  | { readonly type: MessageType.Request; readonly id: wire.Id; readonly frame: string }
  | ReplayMessage;

/** The messages that get a topic's replay values from one tab to another. `topic` is the receiver's subscription id. */
export type ReplayMessage =
  /** Asks a tab for its replay values, on behalf of a tab that has subscribed late. */
  | { readonly type: MessageType.ReplayRequest; readonly topic: number; readonly [REPLAY_REQUEST_ID]: number }
  /** Tells the late tab that another tab is being asked. The replay will cover the frames before this message. */
  | { readonly type: MessageType.ReplayMark; readonly topic: number }
  /** Gives the late tab its replay. There are no `values` if it has missed nothing, or if no tab could supply them. */
  | { readonly type: MessageType.Replay; readonly topic: number; readonly values?: readonly ReplayValue[] };

/** One of a topic's replay values, with the serial of the frame that it came in. */
export type ReplayValue = readonly [serial: number, value: unknown];

export type ToLeader =
  /** `socket` is the serial from the follower's `Open` message. The leader ignores a message for an earlier socket. */
  | (SocketMessageToLeader & { readonly socket: number })
  /** Answers a `TurnOffer`. */
  | { readonly type: MessageType.TurnReply; readonly accepts: boolean }
  /** The leader's own tab has become visible, so the leader should end its retry delay, if it is in one. */
  | { readonly type: MessageType.RetryNow }
  /** The follower has read this many frames, of this total length, since its last report. */
  | { readonly type: MessageType.ReadReport; readonly frames: number; readonly length: number };

/** A follower's messages about the open socket. */
export type SocketMessageToLeader =
  | SendMessage
  | CloseMessage
  /** Answers an `Offer`. */
  | { readonly type: MessageType.OfferReply; readonly id: wire.Id; readonly serves: boolean }
  /** Answers a `ReplayRequest`. There are no `values` if they could not be cloned. */
  | {
      readonly type: MessageType.ReplayReply;
      readonly [REPLAY_REQUEST_ID]: number;
      readonly values?: readonly ReplayValue[];
    };

/** Asks the leader to send a frame to the server. */
export interface SendMessage {
  readonly type: MessageType.Send;
  /** An id, which the `Ack` repeats. */
  readonly send: number;
  readonly frame: WebSocketMessage;
  /** Set if the frame subscribes to a topic or unsubscribes from it. The leader then decides whether to send it. */
  readonly topic?: TopicInfo;
}

/** The follower is closing its connector. If it is the last follower, the leader closes the socket with this code. */
export interface CloseMessage {
  readonly type: MessageType.Close;
  /** An id, which the `Ack` repeats. */
  readonly send: number;
  readonly code: number;
  readonly reason: string;
}

/** Describes a topic's frame, because the leader cannot run the follower's codec to read it. */
export interface TopicInfo {
  readonly step: TopicStep;
  /** The id that the follower gave its subscription. */
  readonly topic: number;
  /** How many replay values the follower keeps for the topic. */
  readonly replay: number;
  /** The serial of the last frame that the follower had received when it took this step. */
  readonly since: number;
}

export enum TopicStep {
  /** Comes before `Subscribe`. The frame unsubscribes, and the leader keeps it in case the tab goes away. */
  LastWill = 'farewell',
  /** The frame subscribes. The leader sends it unless another tab has already subscribed with an equal frame. */
  Subscribe = 'subscribe',
  /** The frame unsubscribes. The leader sends it unless another tab still needs the subscription. */
  Unsubscribe = 'unsubscribe',
  /** The tab leaves a topic that has no unsubscribe message. The frame is ignored. */
  LeaveSilently = 'forget',
  /** The tab leaves because the server has ended the topic. The frame is ignored. */
  EndedByServer = 'ended',
}
