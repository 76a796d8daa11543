import type { RawSocket, SendHandle, Socket, SocketClose, SocketEvents, WebSocketMessage } from '../connector/index.js';
import { deserializeError, isAnyChannelServing, METHOD_NOT_FOUND, wire } from '../rpc/index.js';
import { type Deferred, markHandled, noop } from '../support/promises.js';
import {
  MessageType,
  type ReplayMessage,
  type SocketMessageFromLeader,
  type SocketMessageToLeader,
  type ToLeader,
} from './protocol.js';
import { TopicTicket } from './TopicTicket.js';

/** With this much unconfirmed, the socket counts as backed up. */
const HIGH_WATER_LENGTH = 2 ** 20;
const HIGH_WATER_SENDS = 4096;

/** One of the leader's sockets, as one tab uses it. */
export class TabSocket implements RawSocket {
  readonly events: SocketEvents;
  /** The serial of the last frame, or of the socket if none has come. 0 until it is open. */
  heard = 0;
  /** Those of its topics that await a replay or may be asked for one. */
  readonly topics = new Map<number, (notice: ReplayMessage) => void>();
  readonly #post: (notice: ToLeader) => void;
  readonly #latest: () => Socket | undefined;
  readonly #unconfirmed = new Map<number, Deferred<void> & { readonly length: number }>();
  #socket: Socket | undefined;
  #serial = 0;
  #sends = 0;
  #length = 0;
  #closed: SocketClose | undefined;

  /** `latest` gives the connector's latest socket. */
  constructor(events: SocketEvents, post: (notice: ToLeader) => void, latest: () => Socket | undefined) {
    this.events = events;
    this.#post = post;
    this.#latest = latest;
  }

  get writable(): boolean {
    return this.#length < HIGH_WATER_LENGTH && this.#unconfirmed.size < HIGH_WATER_SENDS;
  }

  get #serves(): boolean {
    const socket = this.#latest();
    return !!socket?.open && isAnyChannelServing(socket);
  }

  open(serial: number, protocol: string | undefined): void {
    this.#serial = this.heard = serial;
    this.events.open(protocol);
  }

  send(frame: WebSocketMessage): void {
    void this.carry(frame);
  }

  /** Resolves when the leader's socket has taken the frame. */
  carry(frame: WebSocketMessage, ticket?: SendHandle): Promise<void> {
    const topic = ticket instanceof TopicTicket ? ticket.step : undefined;
    this.#socket ??= this.#latest();
    return markHandled(this.#confirm({ type: MessageType.Send, send: ++this.#sends, frame, topic }, frame.length));
  }

  /** The code reaches the server only if this is the last tab. */
  close(code: number, reason: string): void {
    this.#closed = { code, reason };
    this.#confirm({ type: MessageType.Close, send: ++this.#sends, code, reason }, 0).catch(noop);
  }

  drop(): void {
    for (const { reject } of this.#unconfirmed.values()) reject(this.#socket?.cause);
    this.#unconfirmed.clear();
  }

  tell(notice: SocketMessageToLeader): void {
    this.#post({ ...notice, socket: this.#serial });
  }

  receive(notice: SocketMessageFromLeader): void {
    if (notice.type === MessageType.Frame) {
      this.heard = notice.serial;
      this.events.message(notice.frame);
    } else if (notice.type === MessageType.Offer)
      this.tell({ type: MessageType.OfferReply, id: notice.id, serves: this.#serves });
    else if (notice.type === MessageType.Request) this.#serve(notice.id, notice.frame);
    else if (notice.type === MessageType.Ack) this.#confirmed(notice.send, notice.error);
    else this.topics.get(notice.topic)?.(notice);
  }

  #confirm(notice: SocketMessageToLeader & { readonly send: number }, length: number): Promise<void> {
    this.#length += length;
    this.tell(notice);
    return new Promise((resolve, reject) => this.#unconfirmed.set(notice.send, { resolve, reject, length }));
  }

  #confirmed(send: number, error: string | undefined): void {
    const sent = this.#unconfirmed.get(send);
    if (!sent) return;
    const wasWritable = this.writable;
    this.#unconfirmed.delete(send);
    this.#length -= sent.length;
    if (error) sent.reject(deserializeError(error));
    else sent.resolve();
    if (this.#closed && !this.#unconfirmed.size) this.events.close(this.#closed);
    else if (!wasWritable && this.writable) this.events.drain();
  }

  #serve(id: wire.Id, request: string): void {
    if (this.#serves) this.events.message(request);
    else this.send(JSON.stringify(wire.errorResponse(id, METHOD_NOT_FOUND, 'Method not found')));
  }
}
