import type { ChannelPort } from '../../election/index.js';
import { Scope } from '../../support/Scope.js';
import { Pipe } from '../Pipe.js';
import type { FromLeader, ToLeader } from '../protocol.js';

/** How far a follower may fall behind. Without a limit, the browser would queue frames for a hung tab for ever. */
export const MAX_UNREAD_FRAMES = 65_536;
const MAX_UNREAD_LENGTH = 64 * 2 ** 20;

/** `local` is the leader's own tab. A `legacy` tab runs a release that never takes over from a living leader. */
export type FollowerKind = 'local' | 'takesTurns' | 'legacy';

/** A tab that the leader serves. This is the leader's end of that tab's {@link LeaderConnection}. */
export class Follower {
  readonly kind: FollowerKind;
  /** Is closed when the follower is. */
  readonly scope = new Scope();
  readonly #pipe: Pipe<FromLeader, ToLeader>;
  readonly #onTooFarBehind: () => void;
  #unreadFrames = 0;
  #unreadLength = 0;

  constructor(
    kind: FollowerKind,
    port: ChannelPort,
    onMessage: (message: ToLeader, postedAt: unknown) => void,
    onTooFarBehind: () => void,
  ) {
    this.kind = kind;
    this.#pipe = new Pipe(port, onMessage);
    this.#onTooFarBehind = onTooFarBehind;
    this.scope.add(() => this.#pipe.close());
  }

  /** If the message has a frame and the tab is too far behind, this calls `onTooFarBehind` instead of posting. */
  post(message: FromLeader): void {
    if ('frame' in message) {
      const isTooFarBehind = this.#unreadFrames >= MAX_UNREAD_FRAMES || this.#unreadLength >= MAX_UNREAD_LENGTH;
      if (isTooFarBehind) return this.#onTooFarBehind();
      this.#unreadFrames++;
      this.#unreadLength += message.frame.length;
    }
    this.#pipe.post(message);
  }

  onReadReport(frames: number, length: number): void {
    this.#unreadFrames -= frames;
    this.#unreadLength -= length;
  }

  flush(): void {
    this.#pipe.flush();
  }

  /** Messages that have not been flushed are discarded. */
  close(): void {
    this.scope.close();
  }
}
