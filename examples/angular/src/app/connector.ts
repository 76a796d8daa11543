import { isPlatformServer } from '@angular/common';
import { DestroyRef, inject, InjectionToken, NgZone, PLATFORM_ID } from '@angular/core';
import { backoff, type WebSocketConnector } from 'rx-socket-connector';
import { BrowserWebSocketConnector } from 'rx-socket-connector/browser';

/** The app's one socket. A test provides a `MockWebSocketConnector` in its place. */
export const CONNECTOR = new InjectionToken<WebSocketConnector>('connector', {
  factory: () => {
    const connector = new BrowserWebSocketConnector('/live', {
      reconnectAfterMs: backoff({ initialMs: 4000 }),
      heartbeatIntervalMs: 10_000,
      idleTimeoutMs: 2000,
      zone: inject(NgZone),
    });
    // While disconnected, subscribers wait and nothing dials, so a server-side render shows the empty state.
    if (isPlatformServer(inject(PLATFORM_ID))) void connector.disconnect();
    inject(DestroyRef).onDestroy(() => void connector.disposeAsync());
    return connector;
  },
});
