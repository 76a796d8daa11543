import { assertInInjectionContext, inject, type InjectionToken, type Provider as AngularProvider } from '@angular/core';
import type { Provider, SharedConnector, TabRole, WebSocketConnector } from 'rx-socket-connector';
import type { BrowserWebSocketOptions } from 'rx-socket-connector/browser';
import { type Observable, of } from 'rxjs';
import type { Sharing } from './acrossTabs.js';
import { connectorProvider } from './connectorProvider.js';
import { type SocketConfig, tokensOf } from './tokens.js';

/** The options of {@link provideSocket}. */
export interface SocketOptions extends BrowserWebSocketOptions {
  /** Pass `acrossTabs(name)` to share one socket among the user's tabs. `provideSocketTesting` ignores this option. */
  share?: Sharing;
}

/**
 * Provides a connector, which components and services get with {@link injectConnector}.
 *
 * The connector reconnects with `backoff()` unless you set `reconnectAfterMs` or `reconnectAttempts`. It keeps its
 * socket outside the Angular zone, opens no socket during a server-side render, and is disposed with its injector.
 *
 * @param url - The URL to connect to. A function is called for each connection attempt, in an injection context.
 * @param options - The connector's options. A function is called once, in an injection context.
 * @param token - Identifies the socket, in an app that has more than one.
 *
 * @example
 * ```ts
 * import { type ApplicationConfig, InjectionToken } from '@angular/core';
 * import type { WebSocketConnector } from 'rx-socket-connector';
 * import { provideSocket } from 'rx-socket-connector/angular';
 *
 * export const CHAT = new InjectionToken<WebSocketConnector>('chat');
 *
 * export const appConfig: ApplicationConfig = {
 *   providers: [provideSocket('/live'), provideSocket('wss://chat.example.com', {}, CHAT)],
 * };
 * ```
 */
export function provideSocket(
  url: Provider<string | URL>,
  options: SocketOptions | (() => SocketOptions) = {},
  token?: InjectionToken<WebSocketConnector>,
): AngularProvider[] {
  const tokens = tokensOf(token);
  const config: SocketConfig = { url, options };
  return [{ provide: tokens.config, useValue: config }, connectorProvider(tokens)];
}

/**
 * Injects the connector that {@link provideSocket} provides. Call this function in an injection context.
 *
 * @param token - The token that was passed to `provideSocket`, if any.
 *
 * @example
 * ```ts
 * import { createRpcClient } from 'rx-socket-connector';
 * import { injectConnector } from 'rx-socket-connector/angular';
 *
 * interface Api {
 *   order: { request: { item: string }; response: number };
 * }
 *
 * // List this service in your providers, or mark it as injectable.
 * export class OrderService {
 *   private readonly rpc = createRpcClient<Api>(injectConnector());
 *
 *   order(item: string): Promise<number> {
 *     return this.rpc.call('order', { item });
 *   }
 * }
 * ```
 */
export function injectConnector(token?: InjectionToken<WebSocketConnector>): WebSocketConnector {
  assertInInjectionContext(injectConnector);
  return inject(tokensOf(token).connector);
}

/**
 * Returns an observable of this tab's role, which emits the current role and then each change. The role is `'alone'` if
 * the socket is not shared. Call this function in an injection context.
 *
 * @param token - The token that was passed to `provideSocket`, if any.
 *
 * @example
 * ```ts
 * import { toSignal } from '@angular/core/rxjs-interop';
 * import { injectTabRole } from 'rx-socket-connector/angular';
 *
 * // In a component or service:
 * export class TabStatus {
 *   readonly role = toSignal(injectTabRole());
 * }
 * ```
 */
export function injectTabRole(token?: InjectionToken<WebSocketConnector>): Observable<TabRole> {
  assertInInjectionContext(injectTabRole);
  const connector: Partial<SharedConnector> = injectConnector(token);
  return connector.role$ ?? of('alone');
}
