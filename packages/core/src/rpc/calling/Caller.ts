import type { SocketFollower } from '../../channel/index.js';
import { disposedError } from '../../connector/index.js';
import type { Scope } from '../../support/Scope.js';
import type { LocalPeer } from '../LocalPeer.js';
import type { Calls, LastingWork } from './Calls.js';

/** What a peer calls with. All but `peer` is shared with the others on its channel. */
export interface Caller {
  readonly peer: LocalPeer;
  readonly follower: SocketFollower<unknown, unknown>;
  readonly calls: Calls;
}

/** Holds the socket for `work`, and tells it what it must know, until `keeping` is closed. */
export function sustain(work: LastingWork, { peer, follower, calls: { lasting } }: Caller, keeping: Scope): void {
  lasting.add(work);
  keeping.add(() => lasting.delete(work));
  keeping.add(peer.onDispose(() => work.failOlderThan(Infinity, disposedError('peer'))));
  keeping.add(follower.hold());
}
