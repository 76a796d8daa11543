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
import { MessageType, type SocketMessageToLeader } from '../protocol.js';
import { addToGroup } from './addToGroup.js';
import type { Follower } from './Follower.js';
import { IncomingCalls } from './IncomingCalls.js';
import { OutgoingCalls } from './OutgoingCalls.js';
import { rewrite, rpcIn } from './rpcFrames.js';
import { SharedTopics } from './SharedTopics.js';

/** One socket, and the tabs on it. It decides which of their frames go out, and which tabs get each that comes. */
export class SharedSocket {
  readonly openedAt: number;
  readonly #link: Link<Sendable, WebSocketMessage>;
  readonly #socket: Socket;
  readonly #largestFrame: LargestFrame;
  readonly #guests = new Set<Follower>();
  readonly #senders = new WeakMap<SendHandle, Follower>();
  readonly #outgoing: OutgoingCalls;
  readonly #incoming: IncomingCalls;
  readonly #topics: SharedTopics;
  #serial: number;

  constructor(connector: WebSocketConnector, socket: Socket, serial: number, zone: ZoneLike | undefined) {
    const send = (frame: WebSocketMessage): PendingSend => {
      const pending = this.#link.write(frame, socket.pinned);
      return pending && markHandled(pending);
    };
    this.openedAt = this.#serial = serial;
    this.#link = linkOf(connector);
    this.#socket = socket;
    this.#largestFrame = trackLargestFrame(this.#link.hooks);
    this.#outgoing = new OutgoingCalls(send, this.#link.settings?.maxMessageBytes ?? Infinity);
    this.#incoming = new IncomingCalls(send);
    this.#topics = new SharedTopics(send, () => this.#serial, zone);
  }

  /** The tab for whose message's size the server closed it. */
  get culprit(): Follower | undefined {
    const handle = this.#largestFrame.tooBigOn(this.#socket);
    return handle && this.#senders.get(handle);
  }

  add(guest: Follower): void {
    this.#guests.add(guest);
  }

  remove(guest: Follower): void {
    this.#guests.delete(guest);
    this.#outgoing.cancelAll(guest);
    this.#incoming.forget(guest);
    this.#topics.forget(guest);
  }

  close(): void {
    this.#guests.clear();
    this.#topics.close();
  }

  receive(frame: WebSocketMessage, serial: number): void {
    this.#serial = serial;
    const rpc = rpcIn(frame);
    if (!rpc) return this.#tellAll(frame);
    const parts = new Map<Follower, unknown[]>();
    const give = (guest: Follower, message: unknown): void => addToGroup(parts, guest, message);
    for (const message of rpc.messages) {
      if (this.#outgoing.route(message, give) || this.#incoming.take(message, this.#guests)) continue;
      if (!rpc.isBatch) return this.#tellAll(frame);
      for (const guest of this.#guests) give(guest, message);
    }
    for (const [guest, messages] of parts) {
      guest.post({ type: MessageType.Frame, serial, frame: JSON.stringify(rpc.isBatch ? messages : messages[0]) });
    }
  }

  hear(guest: Follower, notice: SocketMessageToLeader): void {
    if (notice.type === MessageType.ReplayReply) return this.#topics.recalled(notice.recall, notice.values);
    if (notice.type === MessageType.OfferReply) return this.#incoming.offered(guest, notice.id, notice.serves);
    const confirm = (error?: string): void => {
      if (this.#guests.has(guest)) guest.post({ type: MessageType.Ack, send: notice.send, error });
    };
    const sending = notice.type === MessageType.Send ? this.#send(guest, notice) : undefined;
    if (!sending) confirm();
    else
      sending.then(
        () => confirm(),
        (error: unknown) => confirm(serializeError(error)),
      );
  }

  #send(guest: Follower, { frame, topic }: SocketMessageToLeader & { type: MessageType.Send }): PendingSend {
    if (topic) return this.#topics.hear(guest, frame, topic);
    const ticket = new SendHandle(this.#socket);
    this.#senders.set(ticket, guest);
    const out = rewrite(frame, (message, alone) =>
      message.method === undefined
        ? this.#incoming.answer(guest, message)
        : this.#outgoing.translate(guest, message, alone ? ticket : undefined),
    );
    return out === undefined ? undefined : this.#link.write(out, ticket);
  }

  #tellAll(frame: WebSocketMessage): void {
    for (const guest of this.#guests) guest.post({ type: MessageType.Frame, serial: this.#serial, frame });
  }
}
