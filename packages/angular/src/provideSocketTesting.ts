import { assertInInjectionContext, inject, type InjectionToken, type Provider } from '@angular/core';
import type { WebSocketConnector } from 'rx-socket-connector';
import { MockWebSocketConnector, type MockWebSocketOptions } from 'rx-socket-connector/mock';
import { connectorProvider, withDefaultRetries } from './connectorProvider.js';
import { type StandIn, tokensOf } from './tokens.js';

/**
 * Puts a mock in place of the connector of `provideSocket`, with the app's own options and no echo.
 * @param options - These override the app's.
 * @param token - For a second socket.
 */
export function provideSocketTesting(
  options: MockWebSocketOptions = {},
  token?: InjectionToken<WebSocketConnector>,
): Provider[] {
  const tokens = tokensOf(token);
  const retries = options.reconnectAttempts === undefined ? {} : { reconnectAfterMs: undefined };
  const standIn: StandIn = (url, appOptions) =>
    new MockWebSocketConnector(url, withDefaultRetries({ ...appOptions, echo: false, ...retries, ...options }));
  return [{ provide: tokens.standIn, useValue: standIn }, connectorProvider(tokens)];
}

/** Gives the mock that {@link provideSocketTesting} provided. In a test, call it in `TestBed.runInInjectionContext`. */
export function injectMockConnector(token?: InjectionToken<WebSocketConnector>): MockWebSocketConnector {
  assertInInjectionContext(injectMockConnector);
  const connector = inject(tokensOf(token).connector, { optional: true });
  if (connector && isMock(connector)) return connector;
  throw new Error('There is no mock connector: add provideSocketTesting() to the providers, with the same token');
}

/** Not `instanceof`, which fails where ESM and CJS have each loaded a copy. */
function isMock(connector: WebSocketConnector): connector is MockWebSocketConnector {
  return 'expectCall' in connector;
}
