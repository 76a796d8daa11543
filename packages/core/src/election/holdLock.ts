import type { Release } from '../support/RefCount.js';
import { runGuarded } from '../support/runGuarded.js';

/** How a lock is asked for, and who hears of it. Nobody hears anything once it has been released. */
export interface LockRequest extends Pick<LockOptions, 'ifAvailable' | 'steal'> {
  readonly granted: () => void;
  /** It was stolen, or else the browser allows this page no locks. */
  readonly lost?: (stolen: boolean) => void;
}

/** Asks for a Web Lock. The result gives it up, or leaves its queue. */
export function holdLock(locks: LockManager, name: string, { granted, lost, ...how }: LockRequest): Release {
  const leaving = new AbortController();
  let unlock: Release | undefined;
  const hold = (lock: Lock | null): Promise<void> =>
    new Promise((resolve) => {
      if (!lock || leaving.signal.aborted) return resolve();
      unlock = resolve;
      runGuarded(granted);
    });
  // Only a request that may have to wait can be given a signal.
  locks.request(name, how.steal || how.ifAvailable ? how : { signal: leaving.signal }, hold).catch(() => {
    if (!leaving.signal.aborted) lost?.(!!unlock);
  });
  return () => {
    leaving.abort();
    unlock?.();
  };
}
