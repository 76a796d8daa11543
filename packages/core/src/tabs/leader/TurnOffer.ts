import { Timer } from '../../support/Timer.js';
import type { ZoneLike } from '../../support/Zone.js';
import { MessageType } from '../protocol.js';
import type { Follower } from './Follower.js';

/** How long to wait for the followers' replies, and then for one of them to take over. A tab may be blocked. */
const WAIT_MS = 1000;

export interface TurnOfferListener {
  /** A follower wants a turn. This is raised at most once. */
  onAccepted(): void;
  /** No follower wants a turn, or none has taken over in time. */
  onNoTakeover(): void;
}

/** When the leader's connector has given up, this asks the other tabs whether any of them wants to try. */
export class TurnOffer {
  readonly #listener: TurnOfferListener;
  readonly #timer: Timer;
  readonly #awaitedFollowers = new Set<Follower>();
  #accepted = false;

  constructor(zone: ZoneLike | undefined, listener: TurnOfferListener) {
    this.#listener = listener;
    this.#timer = new Timer(zone);
    this.#timer.start(WAIT_MS, () => listener.onNoTakeover());
  }

  ask(follower: Follower): void {
    this.#awaitedFollowers.add(follower);
    follower.post({ type: MessageType.TurnOffer });
  }

  /** Call this with `false` for a follower that has gone, too. */
  onReply(follower: Follower, accepts: boolean): void {
    if (!this.#awaitedFollowers.delete(follower) || this.#accepted) return;
    if (accepts) {
      this.#accepted = true;
      this.#timer.start(WAIT_MS, () => this.#listener.onNoTakeover());
      this.#listener.onAccepted();
    } else if (!this.#awaitedFollowers.size) {
      this.#listener.onNoTakeover();
    }
  }

  close(): void {
    this.#timer.stop();
  }
}
