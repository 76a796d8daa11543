import type { Release } from '../support/Holds.js';

/** The part of a `BroadcastChannel` that is used. */
export interface Port {
  onmessage: { hear(event: { readonly data: unknown }): void }['hear'] | null;
  postMessage(data: unknown): void;
  close(): void;
}

/** What tabs need, to find each other. */
export interface Host {
  readonly locks: LockManager;
  readonly Channel: new (name: string) => Port;
  readonly window: Partial<EventTarget> | undefined;
  readonly document: EventTarget | undefined;
}

/** Plain http has no locks. Node has them, but is no secure context: its renders are not one user's tabs. */
export function findHost(): Host | undefined {
  const {
    isSecureContext,
    navigator,
    BroadcastChannel: Channel,
    window,
    document,
  }: Partial<typeof globalThis> = globalThis;
  return isSecureContext && navigator?.locks && Channel
    ? { locks: navigator.locks, Channel, window, document }
    : undefined;
}

/**
 * Tells of each time that the page is frozen or put away, and of each return. A sleeper that kept a lock would hold up
 * the other tabs, and would not be let into the back/forward cache. Returns the means to stop.
 */
export function whileAwake(host: Host | undefined, onChange: (awake: boolean) => void): Release {
  const reasons = new Set<string>();
  const listener = ({ type }: Event): void => {
    const wasAwake = !reasons.size;
    if (type === 'pagehide' || type === 'freeze') reasons.add(type);
    else if (type === 'resume') reasons.delete('freeze');
    else reasons.clear();
    if (wasAwake !== !reasons.size) onChange(!wasAwake);
  };
  const each = (change: 'addEventListener' | 'removeEventListener'): void => {
    for (const type of ['pagehide', 'pageshow']) host?.window?.[change]?.(type, listener, { capture: true });
    for (const type of ['freeze', 'resume']) host?.document?.[change](type, listener, { capture: true });
  };
  each('addEventListener');
  return () => each('removeEventListener');
}
