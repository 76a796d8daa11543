import type { Observable } from 'rxjs';
import type { WebSocketConnector } from '../connector/index.js';

/**
 * The `leader` holds the socket for all tabs, and every other tab is a `follower`. A tab is `alone` if it cannot use
 * Web Locks, and it then has a socket of its own.
 */
export type TabRole = 'leader' | 'follower' | 'alone';

/** The options of {@link shareAcrossTabs}. */
export interface ShareOptions {
  /** How long the leader may be unresponsive before another tab takes over. Default 3,000. */
  takeoverMs?: number;
}

/** A connector whose socket is shared by all tabs that use the same name. */
export interface SharedConnector extends WebSocketConnector {
  /** Emits this tab's current role on subscription, and then each change. */
  readonly role$: Observable<TabRole>;
}
