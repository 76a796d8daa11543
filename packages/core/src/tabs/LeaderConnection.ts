import type { WebSocketMessage } from '../connector/index.js';
import type { ChannelPort } from '../election/index.js';
import { Scope } from '../support/Scope.js';
import { Pipe } from './Pipe.js';
import { type FromLeader, MessageType, type ToLeader } from './protocol.js';

/** A tab tells the leader how much it has read after this many frames, or frames of this total length. */
const REPORT_AFTER_FRAMES = 1024;
const REPORT_AFTER_LENGTH = 2 ** 20;

/**
 * A tab's connection to one leader, for as long as the tab wants the socket. It lasts across the leader's reconnects.
 * The other end is a {@link Follower}.
 */
export class LeaderConnection {
  /** The term of the leader at the other end. */
  readonly term: number;
  /** Is closed when the connection is. What is added to it tells the leader that this tab has gone. */
  readonly scope = new Scope();
  readonly #pipe: Pipe<ToLeader, FromLeader>;
  #unreportedFrames = 0;
  #unreportedLength = 0;

  constructor(term: number, port: ChannelPort, onMessage: (message: FromLeader) => void) {
    this.term = term;
    this.#pipe = new Pipe(port, (message) => {
      if ('frame' in message) this.#countAsRead(message.frame);
      onMessage(message);
    });
    this.scope.add(() => this.#pipe.close());
  }

  post(message: ToLeader): void {
    this.#pipe.post(message);
  }

  /** Posts the messages of the current tick. A leader in this tab acts on them before this returns. */
  deliverNow(): void {
    this.#pipe.deliverNow();
  }

  /** Posts the messages of the current tick, and then closes. */
  close(): void {
    this.#pipe.flush();
    this.scope.close();
  }

  /** Closes, and discards the messages of the current tick. */
  abort(): void {
    this.scope.close();
  }

  /** The leader removes a follower that has too many unread frames, so it must be told what has been read. */
  #countAsRead(frame: WebSocketMessage): void {
    this.#unreportedFrames++;
    this.#unreportedLength += frame.length;
    if (this.#unreportedFrames < REPORT_AFTER_FRAMES && this.#unreportedLength < REPORT_AFTER_LENGTH) return;
    this.post({ type: MessageType.ReadReport, frames: this.#unreportedFrames, length: this.#unreportedLength });
    this.#unreportedFrames = 0;
    this.#unreportedLength = 0;
  }
}
