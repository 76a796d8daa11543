import { InjectionToken, signal, type WritableSignal } from '@angular/core';

/** Who is logged in, if anyone. The socket's handshake reads it, so it must not depend on the socket. */
export const CURRENT_USER = new InjectionToken<WritableSignal<string | undefined>>('current user', {
  factory: () => signal(undefined),
});
