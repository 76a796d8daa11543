import type { ChannelPort } from '../../election/index.js';
import { Pipe } from '../Pipe.js';
import type { FromLeader, ToLeader } from '../protocol.js';

/** How far behind a tab may fall. */
export const MOST_UNREAD_FRAMES = 65_536;
const MOST_UNREAD_LENGTH = 64 * 2 ** 20;

/** A tab that the leader serves, its own included. */
export class Follower extends Pipe<FromLeader, ToLeader> {
  readonly #onBehind: () => void;
  #frames = 0;
  #length = 0;

  constructor(port: ChannelPort, receive: (notice: ToLeader, postedAt: unknown) => void, onBehind: () => void) {
    super(port, receive);
    this.#onBehind = onBehind;
  }

  override post(notice: FromLeader): void {
    if ('frame' in notice) {
      if (this.#frames >= MOST_UNREAD_FRAMES || this.#length >= MOST_UNREAD_LENGTH) return this.#onBehind();
      this.#frames++;
      this.#length += notice.frame.length;
    }
    super.post(notice);
  }

  hasRead(frames: number, length: number): void {
    this.#frames -= frames;
    this.#length -= length;
  }
}
