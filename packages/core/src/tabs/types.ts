import type { Observable } from 'rxjs';
import type { WebSocketConnector } from '../connector/index.js';

/** The `leader` holds the socket for all tabs. A tab that is `alone` has no Web Locks, and a socket of its own. */
export type TabRole = 'leader' | 'follower' | 'alone';

/** The options of {@link shareAcrossTabs}. */
export interface ShareOptions {
  /** How long the leader may be silent before another tab takes over. Default 3,000. */
  takeoverMs?: number;
}

/** A connector whose socket all of a user's tabs share. */
export interface SharedConnector extends WebSocketConnector {
  /** This tab's role at once, then each change. */
  readonly role$: Observable<TabRole>;
}
