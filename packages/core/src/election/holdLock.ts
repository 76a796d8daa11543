import { noop } from '../support/promises.js';
import { randomId } from '../support/randomId.js';
import type { Release } from '../support/RefCount.js';
import { runGuarded } from '../support/runGuarded.js';

/** The options and events of {@link holdLock}. No event is raised after the lock has been released. */
export interface LockRequest extends Pick<LockOptions, 'ifAvailable' | 'steal'> {
  readonly onGranted: () => void;
  /** Another tab has taken the lock with `steal`. */
  readonly onStolen?: () => void;
  /** The browser does not allow this page to use locks. */
  readonly onRefused?: () => void;
}

/** Requests a Web Lock and keeps it. The returned function releases the lock, or cancels a request that still waits. */
export function holdLock(locks: LockManager, name: string, request: LockRequest): Release {
  const { onGranted, onStolen, onRefused, ...options } = request;
  const released = new AbortController();
  /** Set once the lock has been granted. */
  let unlock: Release | undefined;

  // The browser holds the lock until this promise resolves. `lock` is null if `ifAvailable` found it taken.
  const hold = (lock: Lock | null): Promise<void> =>
    new Promise((resolve) => {
      if (!lock || released.signal.aborted) return resolve();
      unlock = resolve;
      runGuarded(onGranted);
    });

  // The browser does not accept a signal together with `steal` or `ifAvailable`. Such a request never waits anyway.
  const mayWait = !options.steal && !options.ifAvailable;
  locks.request(name, mayWait ? { signal: released.signal } : options, hold).catch(() => {
    if (released.signal.aborted) return;
    if (unlock) onStolen?.();
    else onRefused?.();
  });

  return () => {
    released.abort();
    unlock?.();
  };
}

/** The client id of the tab that holds a lock, if any tab does. */
export function holderOf({ held = [] }: LockManagerSnapshot, name: string): string | undefined {
  return held.find((lock) => lock.name === name)?.clientId;
}

/** How many requests are waiting for a lock. It is 0 if the browser does not answer. */
export async function countWaiting(locks: LockManager, name: string): Promise<number> {
  const snapshot = await locks.query().catch(noop);
  return snapshot?.pending?.filter((request) => request.name === name).length ?? 0;
}

/**
 * Asks the browser whether this tab holds a lock. A tab is not told its own client id, so it finds that by holding a
 * second lock with a unique name while it asks.
 */
export async function isHeldByThisTab(locks: LockManager, name: string): Promise<boolean> {
  const uniqueName = `${name}/check/${randomId()}`;
  let isHeld = false;
  await locks.request(uniqueName, {}, async () => {
    const snapshot = await locks.query();
    isHeld = holderOf(snapshot, name) === holderOf(snapshot, uniqueName);
  });
  return isHeld;
}
