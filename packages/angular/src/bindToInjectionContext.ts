import { inject, Injector, runInInjectionContext, untracked } from '@angular/core';

/**
 * Binds a function that is asked at each dial to the present injection context.
 * The first subscriber dials, and if that is an effect it must not come to depend on what the function reads.
 */
export function inThisContext<T>(ask: () => T): () => T {
  const injector = inject(Injector);
  return () => untracked(() => runInInjectionContext(injector, ask));
}
