import { shareAcrossTabs, type ShareOptions, type WebSocketConnector } from 'rx-socket-connector';
import { inThisContext } from './bindToInjectionContext.js';

/** Wraps an app's connector. It runs in an injection context. */
export type Sharing = (create: () => WebSocketConnector) => WebSocketConnector;

/**
 * The `share` option of `provideSocket`, which gives all of a user's tabs one socket. See `shareAcrossTabs`.
 * @param name - It must hold the user and the app's version. A function is asked for each dial, in an injection context.
 */
export function acrossTabs(name: string | (() => string), options?: ShareOptions): Sharing {
  return (create) => shareAcrossTabs(typeof name === 'function' ? inThisContext(name) : name, create, options);
}
