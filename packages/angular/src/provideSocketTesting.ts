import { assertInInjectionContext, inject, type InjectionToken, type Provider } from '@angular/core';
import type { WebSocketConnector } from 'rx-socket-connector';
import { MockWebSocketConnector, type MockWebSocketOptions } from 'rx-socket-connector/mock';
import { warnAboutBrowserLimits } from './browserWarnings.js';
import { connectorProvider, withDefaultRetries } from './connectorProvider.js';
import { type MockFactory, tokensOf } from './tokens.js';

/**
 * Replaces the connector from `provideSocket` with a `MockWebSocketConnector`. The mock keeps the options that the app
 * passed to `provideSocket`, and has `echo` turned off by default. If the app does something that works with the mock
 * but throws in a browser, such as setting `headers`, a warning is written to the console.
 *
 * @param options - Options for the mock, which override the app's options.
 * @param token - Identifies the socket to replace, in an app that has more than one.
 *
 * @example
 * ```ts
 * import { TestBed } from '@angular/core/testing';
 * import { provideSocket } from 'rx-socket-connector/angular';
 * import { provideSocketTesting } from 'rx-socket-connector/angular/testing';
 *
 * TestBed.configureTestingModule({
 *   providers: [provideSocket('/live'), provideSocketTesting({ heartbeatIntervalMs: Infinity })],
 * });
 * ```
 */
export function provideSocketTesting(
  options: MockWebSocketOptions = {},
  token?: InjectionToken<WebSocketConnector>,
): Provider[] {
  const tokens = tokensOf(token);
  // `reconnectAfterMs` takes precedence over `reconnectAttempts`, so clear the app's policy if the test sets a count.
  const retries = options.reconnectAttempts === undefined ? {} : { reconnectAfterMs: undefined };
  const mockFactory: MockFactory = (url, { share, ...appOptions }) => {
    const mockOptions = withDefaultRetries({ ...appOptions, echo: false, ...retries, ...options });
    const mock = new MockWebSocketConnector(url, mockOptions);
    warnAboutBrowserLimits(mock, !!appOptions.headers, !!share);
    return mock;
  };
  return [{ provide: tokens.mockFactory, useValue: mockFactory }, connectorProvider(tokens)];
}

/**
 * Injects the mock that {@link provideSocketTesting} provides. Call this function in an injection context, such as
 * `TestBed.runInInjectionContext`.
 *
 * @param token - The token that was passed to `provideSocketTesting`, if any.
 *
 * @example
 * ```ts
 * import { TestBed } from '@angular/core/testing';
 * import { injectMockConnector, provideSocketTesting } from 'rx-socket-connector/angular/testing';
 *
 * TestBed.configureTestingModule({ providers: [provideSocketTesting()] });
 * const mock = TestBed.runInInjectionContext(injectMockConnector);
 *
 * await mock.connect();
 * mock.simulateNotification('price', { symbol: 'BTC', price: 1 });
 * ```
 */
export function injectMockConnector(token?: InjectionToken<WebSocketConnector>): MockWebSocketConnector {
  assertInInjectionContext(injectMockConnector);
  const connector = inject(tokensOf(token).connector, { optional: true });
  if (connector && isMock(connector)) return connector;
  throw new Error('There is no mock connector: add provideSocketTesting() to the providers, with the same token');
}

/** Avoids `instanceof`, which fails when the ESM and CommonJS builds have each loaded a copy of the class. */
function isMock(connector: WebSocketConnector): connector is MockWebSocketConnector {
  return 'expectCall' in connector;
}
