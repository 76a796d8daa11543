import type { Subscription } from 'rxjs';
import type { SocketFollower } from '../../channel/index.js';
import { disposedError, type SocketError } from '../../connector/index.js';
import type { LocalPeer } from '../LocalPeer.js';
import type { Calls } from './Calls.js';

/** Work that outlives a socket: a queue of enqueued calls, or a resumed stream. */
export interface LastingWork {
  /** A socket has opened, so ask again. */
  proceed(): void;
  /** Whatever was made before the situation with this serial must end. */
  failOlderThan(serial: number, cause: SocketError): void;
}

/** What a peer calls with. All but `peer` is shared with the others on its channel. */
export interface Caller {
  readonly peer: LocalPeer;
  readonly follower: SocketFollower<unknown, unknown>;
  readonly calls: Calls;
  readonly lasting: Set<LastingWork>;
}

/** Holds the socket for `work`, and tells it what it must know, until `keeping` is closed. */
export function sustain(work: LastingWork, { peer, follower, lasting }: Caller, keeping: Subscription): void {
  lasting.add(work);
  keeping.add(() => lasting.delete(work));
  keeping.add(peer.onDispose(() => work.failOlderThan(Infinity, disposedError('peer'))));
  keeping.add(follower.hold());
}
