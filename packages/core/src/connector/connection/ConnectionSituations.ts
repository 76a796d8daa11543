import { Observable } from 'rxjs';
import { Emitter } from '../../support/Emitter.js';
import { disposedError } from '../definitions/errors.js';
import { WebSocketState } from '../definitions/WebSocketState.js';
import type { LinkState, LinkStateSource } from '../link/LinkState.js';

/** A connection's situation: its host's, until the connection is disposed. */
export class ConnectionSituations implements LinkStateSource {
  readonly #host: LinkStateSource;
  #followers: Emitter<LinkState> | undefined;
  #situation$: Observable<LinkState> | undefined;
  #detached = false;

  constructor(host: LinkStateSource) {
    this.#host = host;
  }

  get linkState(): LinkState {
    if (!this.#detached) return this.#host.linkState;
    const cause = disposedError('connection');
    // No work is newer than this.
    return { ...this.#host.linkState, kind: 'detached', cause, state: WebSocketState.Disposed, serial: Infinity };
  }

  get linkState$(): Observable<LinkState> {
    return (this.#situation$ ??= new Observable((subscriber) => {
      if (this.#detached) {
        subscriber.next(this.linkState);
        return subscriber.complete();
      }
      subscriber.add((this.#followers ??= new Emitter()).subscribe(subscriber));
      return this.#host.linkState$.subscribe(subscriber);
    }));
  }

  detach(): void {
    this.#detached = true;
  }

  announceDetached(): void {
    if (!this.#followers?.size) return;
    this.#followers.next(this.linkState);
    this.#followers.complete();
  }
}
