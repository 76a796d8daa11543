import {
  type Link,
  linkOf,
  type PendingSend,
  type Sendable,
  SendHandle,
  type Socket,
  type WebSocketConnector,
  type WebSocketMessage,
} from '../../connector/index.js';
import { type LargestFrame, serializeError, trackLargestFrame } from '../../rpc/index.js';
import { markHandled } from '../../support/promises.js';
import type { ZoneLike } from '../../support/Zone.js';
import { MessageType, REPLAY_REQUEST_ID, type SendMessage, type SocketMessageToLeader } from '../protocol.js';
import type { Follower } from './Follower.js';
import { ForwardedCalls } from './ForwardedCalls.js';
import { appendTo, parseRpcFrame, rewriteRpcFrame, toRpcFrame } from './rpcFrames.js';
import { ServerRequestRouter } from './ServerRequestRouter.js';
import { SharedTopics } from './SharedTopics.js';

/**
 * Routes frames between one open socket and the followers. It makes all tabs look like one client to the server, and
 * decides which tabs get each incoming frame. Calls and topics belong to one socket, so each socket has a new instance.
 */
export class FrameRouter {
  /** The socket's own serial. Its frames have higher serials, and everything on earlier sockets has lower ones. */
  readonly firstSerial: number;
  readonly #link: Link<Sendable, WebSocketMessage>;
  readonly #socket: Socket;
  readonly #followers = new Set<Follower>();
  readonly #outgoingCalls: ForwardedCalls;
  readonly #incomingCalls: ServerRequestRouter;
  readonly #topics: SharedTopics;
  readonly #largestFrame: LargestFrame;
  /** Which follower sent each frame. */
  readonly #senders = new WeakMap<SendHandle, Follower>();
  #lastSerial: number;

  constructor(connector: WebSocketConnector, socket: Socket, serial: number, zone: ZoneLike | undefined) {
    const send = (frame: WebSocketMessage): PendingSend => {
      const pending = this.#link.write(frame, socket.pinned);
      return pending && markHandled(pending);
    };
    this.firstSerial = serial;
    this.#lastSerial = serial;
    this.#link = linkOf(connector);
    this.#socket = socket;
    this.#largestFrame = trackLargestFrame(this.#link.hooks);
    this.#outgoingCalls = new ForwardedCalls(send, this.#link.settings?.maxMessageBytes ?? Infinity);
    this.#incomingCalls = new ServerRequestRouter(send);
    this.#topics = new SharedTopics(send, () => this.#lastSerial, zone);
  }

  /** If the server closed the socket because a message was too big, the follower that sent that message. */
  get senderOfOversizedFrame(): Follower | undefined {
    const handle = this.#largestFrame.oversizedHandleOn(this.#socket);
    return handle && this.#senders.get(handle);
  }

  addFollower(follower: Follower): void {
    this.#followers.add(follower);
  }

  /** Also ends what the follower had started at the server. */
  removeFollower(follower: Follower): void {
    this.#followers.delete(follower);
    this.#outgoingCalls.removeFollower(follower);
    this.#incomingCalls.removeFollower(follower);
    this.#topics.removeFollower(follower);
  }

  /** Stops routing. It does not close the socket. */
  close(): void {
    this.#followers.clear();
    this.#topics.close();
  }

  // From the followers to the server

  onFollowerMessage(follower: Follower, message: SocketMessageToLeader): void {
    switch (message.type) {
      case MessageType.Send:
        return this.#ackWhenSent(follower, message.send, this.#send(follower, message));
      case MessageType.Close:
        // The socket stays open for the other followers.
        return this.#ack(follower, message.send);
      case MessageType.OfferReply:
        return this.#incomingCalls.onOfferReply(follower, message.id, message.serves);
      case MessageType.ReplayReply:
        return this.#topics.onReplayReply(message[REPLAY_REQUEST_ID], message.values);
    }
  }

  #send(follower: Follower, { frame, topic }: SendMessage): PendingSend {
    if (topic) return this.#topics.onTopicFrame(follower, frame, topic);
    const handle = new SendHandle(this.#socket);
    this.#senders.set(handle, follower);
    const rewritten = rewriteRpcFrame(frame, (message, isInBatch) => {
      const isResponse = message.method === undefined;
      if (isResponse) return this.#incomingCalls.toServer(follower, message);
      return this.#outgoingCalls.toServer(follower, message, isInBatch ? undefined : handle);
    });
    return rewritten === undefined ? undefined : this.#link.write(rewritten, handle);
  }

  #ackWhenSent(follower: Follower, sendId: number, pending: PendingSend): void {
    if (!pending) return this.#ack(follower, sendId);
    pending.then(
      () => this.#ack(follower, sendId),
      (error: unknown) => this.#ack(follower, sendId, serializeError(error)),
    );
  }

  /** Send ids start again on each socket, so no `Ack` may be posted once this socket has closed. */
  #ack(follower: Follower, sendId: number, error?: string): void {
    if (this.#followers.has(follower)) follower.post({ type: MessageType.Ack, send: sendId, error });
  }

  // From the server to the followers

  /** A response or stream item goes to its caller, and a request to one tab that serves. All else goes to every tab. */
  onServerFrame(frame: WebSocketMessage, serial: number): void {
    this.#lastSerial = serial;
    const parsed = parseRpcFrame(frame);
    if (!parsed) return this.#postToAll(frame);

    const { isBatch } = parsed;
    const messagesByFollower = new Map<Follower, unknown[]>();
    const deliver = (follower: Follower, message: unknown): void => appendTo(messagesByFollower, follower, message);
    for (const message of parsed.messages) {
      if (this.#outgoingCalls.routeToCaller(message, deliver)) continue;
      if (this.#incomingCalls.offerIfRequest(message, this.#followers)) continue;
      if (!isBatch) return this.#postToAll(frame);
      for (const follower of this.#followers) deliver(follower, message);
    }
    for (const [follower, messages] of messagesByFollower) {
      follower.post({ type: MessageType.Frame, serial, frame: toRpcFrame({ messages, isBatch }) });
    }
  }

  #postToAll(frame: WebSocketMessage): void {
    for (const follower of this.#followers) follower.post({ type: MessageType.Frame, serial: this.#lastSerial, frame });
  }
}
