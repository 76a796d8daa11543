import type { SocketObserver } from '../../channel/index.js';
import { disposedError } from '../../connector/index.js';
import type { Scope } from '../../support/Scope.js';
import type { PeerCore } from '../PeerCore.js';
import type { PendingCalls, Resumable } from './PendingCalls.js';

/** What a peer calls with. All but `peer` is shared with the others on its channel. */
export interface Caller {
  readonly peer: PeerCore;
  readonly follower: SocketObserver<unknown, unknown>;
  readonly calls: PendingCalls;
}

/** Holds the socket for `work`, and tells it what it must know, until `keeping` is closed. */
export function sustain(work: Resumable, { peer, follower, calls: { lasting } }: Caller, keeping: Scope): void {
  lasting.add(work);
  keeping.add(() => lasting.delete(work));
  keeping.add(peer.onDispose(() => work.failOlderThan(Infinity, disposedError('peer'))));
  keeping.add(follower.hold());
}
