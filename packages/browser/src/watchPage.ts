const scope: Partial<typeof globalThis> = globalThis;

export function isHidden(): boolean {
  return scope.document?.visibilityState === 'hidden';
}

/**
 * Listens for page events that affect a socket, and returns a release function. Safe to call where there is no page.
 * @param onWake - Called when the browser comes back online or the tab becomes visible.
 * @param onRestored - Called when the page is restored from the back/forward cache.
 * @param onOffline - Called when the browser goes offline.
 */
export function watchPage(onWake: () => void, onRestored: () => void, onOffline: () => void): () => void {
  // Restoring a page fires `resume`, `visibilitychange` and `pageshow`, in an order that differs between browsers. The
  // first of them calls `onRestored`. The state then stays 'restored' until `pageshow`, to prevent a second call.
  let state: 'live' | 'cached' | 'restored' = 'live';
  const restoreIfCached = (): void => {
    if (state !== 'cached') return;
    state = 'restored';
    onRestored();
  };
  const listeners: Record<string, (event: Event) => void> = {
    online: onWake,
    offline: onOffline,
    resume: restoreIfCached,
    pagehide: (event) => (state = isPersisted(event) ? 'cached' : 'live'),
    pageshow(event) {
      // The page came from the cache, although these listeners did not see its `pagehide`.
      if (state === 'live' && isPersisted(event)) state = 'cached';
      restoreIfCached();
      state = 'live';
    },
    visibilitychange() {
      if (scope.document?.visibilityState !== 'visible') return;
      if (state === 'cached') restoreIfCached();
      else onWake();
    },
  };
  const updateListeners = (method: 'addEventListener' | 'removeEventListener'): void => {
    for (const [type, listener] of Object.entries(listeners)) {
      const firesOnDocument = type === 'resume' || type === 'visibilitychange';
      const target: Partial<EventTarget> | undefined = firesOnDocument ? scope.document : scope;
      // Capturing listeners run before the app's own listeners, which might otherwise send on a dead socket.
      target?.[method]?.(type, listener, { capture: true });
    }
  };
  updateListeners('addEventListener');
  return () => updateListeners('removeEventListener');
}

/** Whether a `pagehide` or `pageshow` event is for a page that is entering or leaving the back/forward cache. */
function isPersisted(event: Event): boolean {
  return 'persisted' in event && !!event.persisted;
}
