import { shareAcrossTabs, type ShareOptions, type WebSocketConnector } from 'rx-socket-connector';
import { bindToInjectionContext } from './bindToInjectionContext.js';

/**
 * The type of the `share` option, as returned by {@link acrossTabs}. It is called in an injection context with a
 * function that creates the real connector, and returns the connector that the app will use.
 */
export type Sharing = (create: () => WebSocketConnector) => WebSocketConnector;

/**
 * Creates the `share` option of {@link provideSocket}, which makes all of a user's tabs share one socket. See
 * `shareAcrossTabs` for how sharing works.
 *
 * @param name - Tabs with the same name share a socket, so the name must include the user and the app's version. A
 * function is called for each connection attempt, in an injection context.
 * @param options - The options of `shareAcrossTabs`.
 *
 * @example
 * ```ts
 * import type { ApplicationConfig } from '@angular/core';
 * import { acrossTabs, provideSocket } from 'rx-socket-connector/angular';
 *
 * export const appConfig: ApplicationConfig = {
 *   providers: [provideSocket('/live', { share: acrossTabs(() => `shop/v2/${userId}`) })],
 * };
 * ```
 */
export function acrossTabs(name: string | (() => string), options?: ShareOptions): Sharing {
  return (create) => shareAcrossTabs(typeof name === 'function' ? bindToInjectionContext(name) : name, create, options);
}
