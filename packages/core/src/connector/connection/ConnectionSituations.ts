import { Observable } from 'rxjs';
import { Broadcast } from '../../support/Broadcast.js';
import { disposedError } from '../definitions/errors.js';
import { WebSocketState } from '../definitions/WebSocketState.js';
import type { Situation, Situations } from '../link/Situation.js';

/** A connection's situation: its host's, until the connection is disposed. */
export class ConnectionSituations implements Situations {
  readonly #host: Situations;
  #followers: Broadcast<Situation> | undefined;
  #situation$: Observable<Situation> | undefined;
  #detached = false;

  constructor(host: Situations) {
    this.#host = host;
  }

  get now(): Situation {
    if (!this.#detached) return this.#host.now;
    const cause = disposedError('connection');
    // No work is newer than this.
    return { ...this.#host.now, kind: 'detached', cause, state: WebSocketState.Disposed, serial: Infinity };
  }

  get situation$(): Observable<Situation> {
    return (this.#situation$ ??= new Observable((subscriber) => {
      if (this.#detached) {
        subscriber.next(this.now);
        return subscriber.complete();
      }
      subscriber.add((this.#followers ??= new Broadcast()).attach(subscriber));
      return this.#host.situation$.subscribe(subscriber);
    }));
  }

  detach(): void {
    this.#detached = true;
  }

  announceDetached(): void {
    if (!this.#followers?.size) return;
    this.#followers.next(this.now);
    this.#followers.complete();
  }
}
