import { inject, Injector, runInInjectionContext, untracked } from '@angular/core';
import { shareAcrossTabs, type ShareOptions, type WebSocketConnector } from 'rx-socket-connector';

/** Wraps an app's connector. It runs in an injection context. */
export type Sharing = (create: () => WebSocketConnector) => WebSocketConnector;

/**
 * The `share` option of `provideSocket`, which gives all of a user's tabs one socket. See `shareAcrossTabs`.
 * @param name - It must hold the user and the app's version. A function is asked for each dial, in an injection context.
 */
export function acrossTabs(name: string | (() => string), options?: ShareOptions): Sharing {
  return (create) => {
    const injector = inject(Injector);
    const ask =
      typeof name === 'function' ? (): string => untracked(() => runInInjectionContext(injector, name)) : name;
    return shareAcrossTabs(ask, create, options);
  };
}
