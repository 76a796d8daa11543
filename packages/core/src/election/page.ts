import type { Release } from '../support/RefCount.js';

/** The part of a `BroadcastChannel` that we use. */
export interface ChannelPort {
  /** Typed as a method, so that `BroadcastChannel` fits although its handler takes a whole `MessageEvent`. */
  onmessage: { method(event: { readonly data: unknown }): void }['method'] | null;
  postMessage(data: unknown): void;
  close(): void;
}

/** The globals of a browser page or worker. */
export interface BrowserPage {
  /** The `BroadcastChannel` constructor. */
  readonly Channel: new (name: string) => ChannelPort;
  readonly window: Partial<EventTarget & WindowLocalStorage> | undefined;
  readonly document: (EventTarget & Partial<Pick<Document, 'visibilityState'>>) | undefined;
}

/** A page that has Web Locks, and so can take part in an election. */
export interface PageWithLocks extends BrowserPage {
  readonly locks: LockManager;
}

const globals: Partial<typeof globalThis> = globalThis;

/**
 * Returns `undefined` outside a browser. Node has channels and locks too, but its server-side renders belong to
 * different users and must share nothing. Node is recognised by having no `isSecureContext`.
 */
export function findPage(): BrowserPage | undefined {
  const { isSecureContext, BroadcastChannel: Channel, window, document } = globals;
  return isSecureContext !== undefined && Channel ? { Channel, window, document } : undefined;
}

/** Like {@link findPage}, but also returns `undefined` if there are no Web Locks, as on a plain HTTP page. */
export function findPageWithLocks(): PageWithLocks | undefined {
  const page = findPage();
  const locks = globals.navigator?.locks;
  return page && locks && { ...page, locks };
}

/**
 * Calls `onChange` when the page goes to sleep and when it wakes. A page is asleep while it is frozen, and from
 * `pagehide` to `pageshow`. It must release its locks first: otherwise it would block the other tabs, and the browser
 * would not put it in the back/forward cache. `isLeaving` is true at `pagehide`, from which the page may never wake.
 * The returned function stops watching.
 */
export function watchPageSleep(
  page: BrowserPage | undefined,
  onChange: (awake: boolean, isLeaving: boolean) => void,
): Release {
  const sleepReasons = new Set<'pagehide' | 'freeze'>();
  const listener = ({ type }: Event): void => {
    const wasAwake = sleepReasons.size === 0;
    if (type === 'pagehide' || type === 'freeze') sleepReasons.add(type);
    else if (type === 'resume') sleepReasons.delete('freeze');
    else if (type === 'pageshow') sleepReasons.clear();
    const isAwake = sleepReasons.size === 0;
    if (isAwake !== wasAwake) onChange(isAwake, type === 'pagehide');
  };

  const windowEvents = ['pagehide', 'pageshow'];
  const documentEvents = ['freeze', 'resume'];
  const options = { capture: true };
  for (const type of windowEvents) page?.window?.addEventListener?.(type, listener, options);
  for (const type of documentEvents) page?.document?.addEventListener(type, listener, options);
  return () => {
    for (const type of windowEvents) page?.window?.removeEventListener?.(type, listener, options);
    for (const type of documentEvents) page?.document?.removeEventListener(type, listener, options);
  };
}

/** Calls `onVisible` each time that the page becomes visible. The returned function stops watching. */
export function watchPageVisible(page: BrowserPage | undefined, onVisible: () => void): Release {
  const listener = (): void => {
    if (page?.document?.visibilityState !== 'hidden') onVisible();
  };
  page?.document?.addEventListener('visibilitychange', listener);
  return () => page?.document?.removeEventListener('visibilitychange', listener);
}

/** Calls `onUnload` when the page is about to be left or closed. The returned function stops watching. */
export function watchBeforeUnload(page: BrowserPage | undefined, onUnload: () => void): Release {
  page?.window?.addEventListener?.('beforeunload', onUnload);
  return () => page?.window?.removeEventListener?.('beforeunload', onUnload);
}
