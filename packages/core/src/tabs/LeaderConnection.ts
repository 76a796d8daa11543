import { type ChannelPort, holdLock, type PageWithLocks } from '../election/index.js';
import { randomId } from '../support/randomId.js';
import { Scope } from '../support/Scope.js';
import type { Leader } from './leader/Leader.js';
import { createLocalPorts, Pipe } from './Pipe.js';
import { connectionChannelName, type FromLeader, MessageType, type ToLeader } from './protocol.js';

/** A tab says how far it has read after this much. */
const REPORT_FRAMES = 1024;
const REPORT_LENGTH = 2 ** 20;

/** One tab's place at one leader, for as long as it wants the socket. */
export class LeaderConnection extends Scope {
  readonly term: number;
  readonly #hear: (notice: FromLeader) => void;
  #pipe: Pipe<ToLeader, FromLeader> | undefined;
  #frames = 0;
  #length = 0;

  constructor(term: number, hear: (notice: FromLeader) => void) {
    super();
    this.term = term;
    this.#hear = hear;
  }

  /** At this tab's own hub. */
  takeAt(hub: Leader, redial: boolean): void {
    const [near, far] = createLocalPorts();
    this.#connect(near);
    this.add(hub.admit(far, { redial, stay: new Scope(), local: true }));
  }

  /** At another tab's. `knock` tells that tab, once there is a lock for it to watch. */
  askFor({ locks, Channel }: PageWithLocks, group: string, knock: (id: string) => void): void {
    const id = randomId();
    this.#connect(new Channel(connectionChannelName(group, id)));
    this.add(holdLock(locks, connectionChannelName(group, id), { onGranted: () => knock(id) }));
  }

  post(notice: ToLeader): void {
    this.#pipe?.post(notice);
  }

  /** Closes, after posting what is still here. */
  leave(): void {
    this.#pipe?.flush();
    this.close();
  }

  #connect(port: ChannelPort): void {
    this.#pipe = new Pipe(port, (notice) => {
      if ('frame' in notice) this.#read(notice.frame.length);
      this.#hear(notice);
    });
    this.add(() => this.#pipe?.close());
  }

  #read(length: number): void {
    this.#length += length;
    if (++this.#frames < REPORT_FRAMES && this.#length < REPORT_LENGTH) return;
    this.post({ type: MessageType.ReadReport, frames: this.#frames, length: this.#length });
    this.#frames = this.#length = 0;
  }
}
