import {
  type Link,
  type RawSocket,
  type Sendable,
  SendHandle,
  type Socket,
  type SocketClose,
  type SocketEvents,
  type WebSocketMessage,
} from '../connector/index.js';
import { deserializeError, isAnyChannelServing, METHOD_NOT_FOUND, wire } from '../rpc/index.js';
import { type Deferred, markHandled } from '../support/promises.js';
import {
  type CloseMessage,
  MessageType,
  type ReplayMessage,
  type SendMessage,
  type SocketMessageFromLeader,
  type SocketMessageToLeader,
  type ToLeader,
  type TopicInfo,
} from './protocol.js';

/** The socket stops being `writable` while this many sends, or frames of this total length, await their `Ack`. */
const MAX_UNACKED_SENDS = 4096;
const MAX_UNACKED_LENGTH = 2 ** 20;

interface UnackedSend extends Deferred<void> {
  readonly frameLength: number;
}

/** The send handle of a topic's message. It carries the `TopicInfo` through the codec to the {@link TabSocket}. */
export class TopicSendHandle extends SendHandle {
  readonly info: TopicInfo;

  constructor(socket: Socket, info: TopicInfo) {
    super(socket);
    this.info = info;
  }
}

/** How a {@link TabSocket} reaches the leader. */
export interface LeaderRoute {
  post(message: ToLeader): void;
  /** False while frames must be held, because this tab has been blocked and the leader may have changed. */
  maySend(): boolean;
}

/** A tab's proxy for one of the leader's sockets. Its frames go to and come from the leader. */
export class TabSocket implements RawSocket {
  readonly events: SocketEvents;
  /** The serial of the latest frame, or the one from the `Open` message if no frame has come. It is 0 until then. */
  lastSerial = 0;
  /** Receives the replay messages for each subscription that uses `replay`, by subscription id. */
  readonly replayListeners = new Map<number, (message: ReplayMessage) => void>();
  /** Each is given a frame's serial just before the frame is delivered. */
  readonly serialListeners = new Set<(serial: number) => void>();
  readonly #leader: LeaderRoute;
  readonly #link: Link<Sendable, WebSocketMessage>;
  /** By send id. */
  readonly #unacked = new Map<number, UnackedSend>();
  #unackedLength = 0;
  #lastSendId = 0;
  /** The serial from the `Open` message, which tells the leader which socket a message is meant for. */
  #openSerial = 0;
  /** The connector's `Socket` that wraps this one. It is known from the first write. */
  #wrapper: Socket | undefined;
  /** Set once a graceful close has begun. */
  #requestedClose: SocketClose | undefined;

  /** `link` belongs to the {@link TabConnector} that opens this socket. */
  constructor(events: SocketEvents, link: Link<Sendable, WebSocketMessage>, leader: LeaderRoute) {
    this.events = events;
    this.#link = link;
    this.#leader = leader;
  }

  get hasOpened(): boolean {
    return this.lastSerial !== 0;
  }

  /**
   * After a block this socket may be gone, and a frame that was written to it would fail. While it is not writable,
   * frames wait in the connector's send buffer instead, from which they can go to the next leader.
   */
  get writable(): boolean {
    const hasRoom = this.#unackedLength < MAX_UNACKED_LENGTH && this.#unacked.size < MAX_UNACKED_SENDS;
    return hasRoom && this.#leader.maySend();
  }

  // To the leader

  /** Resolves when the leader's socket has taken the frame. The connector calls this instead of `send`. */
  write(frame: WebSocketMessage, handle?: SendHandle): Promise<void> {
    const topic = handle instanceof TopicSendHandle ? handle.info : undefined;
    this.#wrapper ??= this.#link.linkState.socket;
    return this.#postAndAwaitAck({ type: MessageType.Send, send: ++this.#lastSendId, frame, topic }, frame.length);
  }

  send(frame: WebSocketMessage): void {
    void this.write(frame);
  }

  /** The close is complete when every send has had its `Ack`. The server gets the code only if this is the last tab. */
  close(code: number, reason: string): void {
    this.#requestedClose = { code, reason };
    void this.#postAndAwaitAck({ type: MessageType.Close, send: ++this.#lastSendId, code, reason }, 0);
  }

  /** A send without an `Ack` may or may not have reached the server. It is rejected, and never sent again. */
  drop(): void {
    for (const { reject } of this.#unacked.values()) reject(this.#wrapper?.cause);
    this.#unacked.clear();
  }

  post(message: SocketMessageToLeader): void {
    this.#leader.post({ ...message, socket: this.#openSerial });
  }

  #postAndAwaitAck(message: SendMessage | CloseMessage, frameLength: number): Promise<void> {
    this.#unackedLength += frameLength;
    this.post(message);
    return markHandled(
      new Promise((resolve, reject) => this.#unacked.set(message.send, { resolve, reject, frameLength })),
    );
  }

  // From the leader

  onOpen(serial: number, protocol: string | undefined): void {
    this.#openSerial = serial;
    this.lastSerial = serial;
    this.events.open(protocol);
  }

  onMessage(message: SocketMessageFromLeader): void {
    switch (message.type) {
      case MessageType.Frame:
        this.lastSerial = message.serial;
        for (const listener of this.serialListeners) listener(message.serial);
        return this.events.message(message.frame);
      case MessageType.Ack:
        return this.#onAck(message.send, message.error);
      case MessageType.Offer:
        return this.post({ type: MessageType.OfferReply, id: message.id, serves: this.#isServing() });
      case MessageType.Request:
        return this.#onRequest(message.id, message.frame);
      case MessageType.ReplayRequest:
      case MessageType.ReplayMark:
      case MessageType.Replay:
        return this.replayListeners.get(message.topic)?.(message);
    }
  }

  #onAck(sendId: number, error: string | undefined): void {
    const send = this.#unacked.get(sendId);
    if (!send) return;
    const wasWritable = this.writable;
    this.#unacked.delete(sendId);
    this.#unackedLength -= send.frameLength;
    if (error) send.reject(deserializeError(error));
    else send.resolve();

    if (this.#requestedClose && !this.#unacked.size) this.events.close(this.#requestedClose);
    else if (!wasWritable && this.writable) this.events.drain();
  }

  /** This tab may have stopped serving since it replied to the offer. The error makes the leader try another tab. */
  #onRequest(id: wire.Id, frame: string): void {
    if (this.#isServing()) this.events.message(frame);
    else this.send(JSON.stringify(wire.errorResponse(id, METHOD_NOT_FOUND, 'Method not found')));
  }

  /** Whether a peer in this tab answers the server's requests. */
  #isServing(): boolean {
    const { socket } = this.#link.linkState;
    return !!socket?.open && isAnyChannelServing(socket);
  }
}
