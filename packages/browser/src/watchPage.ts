/** Calls `onReturn` when the network or the tab comes back, and returns the means to stop. Safe without a page. */
export function watchPage(onReturn: () => void): () => void {
  const scope: Partial<typeof globalThis> = globalThis;
  const { document } = scope;
  const onVisibility = (): void => {
    if (document?.visibilityState === 'visible') onReturn();
  };
  scope.addEventListener?.('online', onReturn);
  document?.addEventListener('visibilitychange', onVisibility);
  return () => {
    scope.removeEventListener?.('online', onReturn);
    document?.removeEventListener('visibilitychange', onVisibility);
  };
}
