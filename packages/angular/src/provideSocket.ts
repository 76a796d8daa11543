import { assertInInjectionContext, inject, type InjectionToken, type Provider as AngularProvider } from '@angular/core';
import type { Provider, SharedConnector, TabRole, WebSocketConnector } from 'rx-socket-connector';
import type { BrowserWebSocketOptions } from 'rx-socket-connector/browser';
import { type Observable, of } from 'rxjs';
import type { Sharing } from './acrossTabs.js';
import { connectorProvider } from './connectorProvider.js';
import { type Recipe, tokensOf } from './tokens.js';

/** The options of {@link provideSocket}. */
export interface SocketOptions extends BrowserWebSocketOptions {
  /** `acrossTabs(name)` shares the socket among the user's tabs. A test's mock is never shared. */
  share?: Sharing;
}

/**
 * Provides one connector. It reconnects with `backoff()` unless told otherwise, keeps its socket outside the zone,
 * opens none during a server-side render, and is disposed with its injector.
 * @param url - A function is asked for each attempt, in an injection context.
 * @param options - A function is asked once, in an injection context.
 * @param token - For a second socket.
 */
export function provideSocket(
  url: Provider<string | URL>,
  options: SocketOptions | (() => SocketOptions) = {},
  token?: InjectionToken<WebSocketConnector>,
): AngularProvider[] {
  const tokens = tokensOf(token);
  const recipe: Recipe = { url, options };
  return [{ provide: tokens.recipe, useValue: recipe }, connectorProvider(tokens)];
}

/** Gives the connector that {@link provideSocket} provided. Call it in an injection context. */
export function injectConnector(token?: InjectionToken<WebSocketConnector>): WebSocketConnector {
  assertInInjectionContext(injectConnector);
  return inject(tokensOf(token).connector);
}

/** Gives this tab's role, at once and at each change. It is `alone` for a socket that is not shared. */
export function injectTabRole(token?: InjectionToken<WebSocketConnector>): Observable<TabRole> {
  assertInInjectionContext(injectTabRole);
  const connector: Partial<SharedConnector> = injectConnector(token);
  return connector.role$ ?? of('alone');
}
