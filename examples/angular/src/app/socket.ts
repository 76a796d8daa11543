import { inject } from '@angular/core';
import { backoff, stagedLogin } from 'rx-socket-connector';
import { acrossTabs, provideSocket } from 'rx-socket-connector/angular';
import { CURRENT_USER } from './current-user';

/** The one socket of all of the user's tabs, which logs in as the current user each time that it opens. */
export const socketProviders = provideSocket('/live', () => {
  const user = inject(CURRENT_USER);
  return {
    share: acrossTabs(() => `dashboard/1/${user() ?? ''}`),
    handshake: stagedLogin((auth) => auth('name', user())),
    reconnectAfterMs: backoff({ initialMs: 4000 }),
    heartbeatIntervalMs: 10_000,
    idleTimeoutMs: 2000,
  };
});
