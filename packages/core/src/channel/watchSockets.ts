import type { Observable, Subscription } from 'rxjs';
import { WebSocketState as State } from '../connector/index.js';

/** Send options that tie a message to one socket: if it is still waiting when that socket goes, it is withdrawn. */
export interface SocketScope {
  readonly signal: AbortSignal;
}

/** Follows the states, and gives each `Connected` a scope of its own. */
export function watchSockets(
  states: Observable<State>,
  onState: (state: State, scope: SocketScope | undefined) => void,
): Subscription {
  let controller: AbortController | undefined;
  return states.subscribe((state) => {
    // An orderly close still flushes what waits.
    if (state !== State.Disconnecting && state !== State.Disposing) {
      controller?.abort();
      controller = state === State.Connected ? new AbortController() : undefined;
    }
    onState(state, state === State.Connected && controller ? { signal: controller.signal } : undefined);
  });
}
