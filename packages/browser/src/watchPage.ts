const scope: Partial<typeof globalThis> = globalThis;

export function isHidden(): boolean {
  return scope.document?.visibilityState === 'hidden';
}

/**
 * Calls `onReturn` when the network or the tab comes back, and `onRestored` when the page does, from the back/forward
 * cache. Returns the means to stop. Safe without a page.
 */
export function watchPage(onReturn: () => void, onRestored: () => void): () => void {
  /** A return from the cache is told by several events, in an order that differs between browsers. */
  let cache: 'out' | 'in' | 'just out' = 'out';
  const restored = (): void => {
    if (cache !== 'in') return;
    cache = 'just out';
    onRestored();
  };
  const listeners: Record<string, (event: Event) => void> = {
    online: onReturn,
    resume: restored,
    pagehide: (event) => (cache = isPersisted(event) ? 'in' : 'out'),
    pageshow(event) {
      if (cache === 'out' && isPersisted(event)) cache = 'in';
      restored();
      cache = 'out';
    },
    visibilitychange() {
      if (scope.document?.visibilityState !== 'visible') return;
      if (cache === 'in') restored();
      else onReturn();
    },
  };
  // Capturing puts us ahead of the page's own listeners, which may send.
  const each = (change: 'addEventListener' | 'removeEventListener'): void => {
    for (const [type, listener] of Object.entries(listeners)) {
      const target: Partial<EventTarget> | undefined = /^(resume|vis)/.test(type) ? scope.document : scope;
      target?.[change]?.(type, listener, { capture: true });
    }
  };
  each('addEventListener');
  return () => each('removeEventListener');
}

function isPersisted(event: Event): boolean {
  return 'persisted' in event && !!event.persisted;
}
