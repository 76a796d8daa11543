import type { Release } from '../support/RefCount.js';

/** The part of a `BroadcastChannel` that is used. */
export interface ChannelPort {
  onmessage: { hear(event: { readonly data: unknown }): void }['hear'] | null;
  postMessage(data: unknown): void;
  close(): void;
}

/** A page or worker. */
export interface BrowserPage {
  readonly Channel: new (name: string) => ChannelPort;
  readonly window: Partial<EventTarget & WindowLocalStorage> | undefined;
  readonly document: EventTarget | undefined;
}

/** A page that can take part in an election. */
export interface PageWithLocks extends BrowserPage {
  readonly locks: LockManager;
}

const scope: Partial<typeof globalThis> = globalThis;

/** Node has channels and locks too, but no `isSecureContext`: its renders are not one user's tabs. */
export function findPage(): BrowserPage | undefined {
  const { isSecureContext, BroadcastChannel: Channel, window, document } = scope;
  return isSecureContext !== undefined && Channel ? { Channel, window, document } : undefined;
}

/** Plain http has no locks. */
export function findPageWithLocks(): PageWithLocks | undefined {
  const [page, locks] = [findPage(), scope.navigator?.locks];
  return page && locks && { ...page, locks };
}

/**
 * Tells of each time that the page is frozen or put away, and of each return. A sleeper that kept a lock would hold up
 * the other tabs, and would not be let into the back/forward cache. Returns the means to stop.
 */
export function watchPageSleep(page: BrowserPage | undefined, onChange: (awake: boolean) => void): Release {
  const reasons = new Set<string>();
  const listener = ({ type }: Event): void => {
    const wasAwake = !reasons.size;
    if (type === 'pagehide' || type === 'freeze') reasons.add(type);
    else if (type === 'resume') reasons.delete('freeze');
    else reasons.clear();
    if (wasAwake !== !reasons.size) onChange(!wasAwake);
  };
  const each = (change: 'addEventListener' | 'removeEventListener'): void => {
    for (const type of ['pagehide', 'pageshow']) page?.window?.[change]?.(type, listener, { capture: true });
    for (const type of ['freeze', 'resume']) page?.document?.[change](type, listener, { capture: true });
  };
  each('addEventListener');
  return () => each('removeEventListener');
}
