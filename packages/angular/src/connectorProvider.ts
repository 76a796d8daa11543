import { DestroyRef, type FactoryProvider, inject, NgZone, PLATFORM_ID } from '@angular/core';
import { backoff, type WebSocketConnector, type WebSocketOptions } from 'rx-socket-connector';
import { BrowserWebSocketConnector } from 'rx-socket-connector/browser';
import { inThisContext } from './bindToInjectionContext.js';
import { OfflineConnector } from './OfflineConnector.js';
import type { Recipe, StandIn, Tokens } from './tokens.js';
import { framePaced, microtaskPaced } from './changeDetection.js';

/** A test may give no `provideSocket`. */
const NO_RECIPE: Recipe = { url: '/', options: {} };

/** Makes the connector when it is first injected, and disposes it with its injector. */
export function connectorProvider(tokens: Tokens): FactoryProvider {
  const useFactory = (): WebSocketConnector => {
    const recipe = inject(tokens.recipe, { optional: true }) ?? NO_RECIPE;
    const connector = create(recipe, inject(tokens.standIn, { optional: true }));
    inject(DestroyRef).onDestroy(() => void connector.disposeAsync());
    return connector;
  };
  return { provide: tokens.connector, useFactory };
}

export function withDefaultRetries<Options extends WebSocketOptions>(options: Options): Options {
  const decided = options.reconnectAfterMs ?? options.reconnectAttempts;
  return decided === undefined ? { ...options, reconnectAfterMs: backoff() } : options;
}

function create({ url, options }: Recipe, standIn: StandIn | null): WebSocketConnector {
  const zone = inject(NgZone, { optional: true }) ?? undefined;
  if (!standIn && inject(PLATFORM_ID, { optional: true }) === 'server') return new OfflineConnector(zone);
  const target: Recipe['url'] = typeof url === 'function' ? inThisContext(url) : url;
  const given = typeof options === 'function' ? options() : options;
  if (typeof given !== 'object' || !given || 'then' in given) {
    throw new TypeError("provideSocket's options must be an object, or a function that returns one at once");
  }
  const { share, ...rest } = given;
  if (share !== undefined && typeof share !== 'function') throw new TypeError('share must be acrossTabs(name)');
  if (standIn) return standIn(target, { zone: zone && microtaskPaced(zone), ...rest });
  const dialler = (): WebSocketConnector =>
    new BrowserWebSocketConnector(target, withDefaultRetries({ zone: zone && framePaced(zone), ...rest }));
  return share ? share(dialler) : dialler();
}
