import { inject, Injector, runInInjectionContext, untracked } from '@angular/core';

/**
 * Binds a callback to the current injection context, so that it can call `inject()` on each later connection attempt.
 *
 * The callback runs untracked because the first subscriber starts the attempt. If that subscriber is an effect, the
 * effect would otherwise come to depend on every signal that the callback reads.
 */
export function bindToInjectionContext<T>(callback: () => T): () => T {
  const injector = inject(Injector);
  return () => untracked(() => runInInjectionContext(injector, callback));
}
