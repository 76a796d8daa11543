import { InjectionToken, signal, type WritableSignal } from '@angular/core';

/** Where all of the browser's tabs, and the next visit, find the name. */
export const USER_KEY = 'dashboard user';

/** Who is logged in, if anyone. The socket's handshake reads it, so it must not depend on the socket. */
export const CURRENT_USER = new InjectionToken<WritableSignal<string | undefined>>('current user', {
  factory: () => signal(globalThis.window?.localStorage.getItem(USER_KEY) || undefined),
});
