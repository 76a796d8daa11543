import { DestroyRef, type FactoryProvider, inject, NgZone, PLATFORM_ID } from '@angular/core';
import { backoff, type WebSocketConnector, type WebSocketOptions } from 'rx-socket-connector';
import { BrowserWebSocketConnector } from 'rx-socket-connector/browser';
import { bindToInjectionContext } from './bindToInjectionContext.js';
import { deferChangeDetection, throttleChangeDetection } from './changeDetection.js';
import { OfflineConnector } from './OfflineConnector.js';
import type { MockFactory, SocketConfig, SocketTokens } from './tokens.js';

/** Used when a test has `provideSocketTesting` but no `provideSocket`. */
const DEFAULT_CONFIG: SocketConfig = { url: '/', options: {} };

/** Returns a provider that creates the connector on first injection, and disposes it when its injector is destroyed. */
export function connectorProvider(tokens: SocketTokens): FactoryProvider {
  const useFactory = (): WebSocketConnector => {
    const config = inject(tokens.config, { optional: true }) ?? DEFAULT_CONFIG;
    const connector = createConnector(config, inject(tokens.mockFactory, { optional: true }));
    inject(DestroyRef).onDestroy(() => void connector.disposeAsync());
    return connector;
  };
  return { provide: tokens.connector, useFactory };
}

/** Adds `backoff()` as the retry policy, unless the options already say how to reconnect. */
export function withDefaultRetries<Options extends WebSocketOptions>(options: Options): Options {
  const retrySetting = options.reconnectAfterMs ?? options.reconnectAttempts;
  return retrySetting === undefined ? { ...options, reconnectAfterMs: backoff() } : options;
}

function createConnector({ url, options }: SocketConfig, mockFactory: MockFactory | null): WebSocketConnector {
  const zone = inject(NgZone, { optional: true }) ?? undefined;
  if (!mockFactory && inject(PLATFORM_ID, { optional: true }) === 'server') return new OfflineConnector(zone);
  const boundUrl: SocketConfig['url'] = typeof url === 'function' ? bindToInjectionContext(url) : url;
  const resolved = typeof options === 'function' ? options() : options;
  if (typeof resolved !== 'object' || !resolved || 'then' in resolved) {
    throw new TypeError("provideSocket's options must be an object, or a function that returns one at once");
  }
  const { share, ...rest } = resolved;
  if (share !== undefined && typeof share !== 'function') throw new TypeError('share must be acrossTabs(name)');
  if (mockFactory) return mockFactory(boundUrl, { zone: zone && deferChangeDetection(zone), ...resolved });
  const createBrowserConnector = (): WebSocketConnector =>
    new BrowserWebSocketConnector(
      boundUrl,
      withDefaultRetries({ zone: zone && throttleChangeDetection(zone), ...rest }),
    );
  return share ? share(createBrowserConnector) : createBrowserConnector();
}
