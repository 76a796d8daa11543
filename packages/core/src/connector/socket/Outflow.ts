import { Timer } from '../../support/Timer.js';
import type { ConnectorEvents } from '../connection/ConnectorEvents.js';
import type { Settings } from '../definitions/settings.js';
import type { RawSocket } from '../definitions/transport.js';
import type { WebSocketMessage } from '../definitions/types.js';
import type { RateLimiter } from './RateLimiter.js';

/** A far end that has left this many unread gains nothing from more. */
const MOST_URGENT_UNREAD = 1024;

/** The one way out through a raw socket, so that every frame is shown to `onFrame` and counts towards `sendRate`. */
export class Outflow {
  readonly raw: RawSocket;
  readonly #announcer: ConnectorEvents;
  readonly #rate: RateLimiter | undefined;
  readonly #pace: Timer;
  readonly #onRoom: () => void;
  #urgentUnread = 0;
  #stopped = false;

  /** `onRoom` hears when the rate lets frames through again. */
  constructor(
    raw: RawSocket,
    context: { settings: Settings; announcer: ConnectorEvents; rate: RateLimiter | undefined },
    onRoom: () => void,
  ) {
    this.raw = raw;
    this.#announcer = context.announcer;
    this.#rate = context.rate;
    this.#pace = new Timer(context.settings.zone);
    this.#onRoom = onRoom;
    this.#awaitRoom();
  }

  get writable(): boolean {
    return this.raw.writable && this.withinRate;
  }

  get withinRate(): boolean {
    return !this.#rate?.waitMs;
  }

  send(frame: WebSocketMessage): void {
    this.#count();
    if (!this.#announcer.showsFrames) return this.raw.send(frame);
    this.#announcer.sequencer.change(() => {
      // A copy, as the transport may change the bytes: `ws` masks them in place.
      this.#announcer.show('out', frame.slice());
      this.raw.send(frame);
    });
  }

  /** Sends a heartbeat or an answer to one, however backed up the socket is. With no frame it is a protocol ping. */
  sendUrgent(frame?: WebSocketMessage): void {
    this.#urgentUnread = this.raw.writable ? 0 : this.#urgentUnread + 1;
    // The callback that made the frame may have ended the socket.
    if (this.#stopped || this.#urgentUnread > MOST_URGENT_UNREAD) return;
    if (frame !== undefined) return this.send(frame);
    this.#count();
    this.raw.ping?.();
  }

  /** The far end has read what was waiting. */
  drained(): void {
    this.#urgentUnread = 0;
  }

  stop(): void {
    this.#stopped = true;
    this.#pace.stop();
  }

  #count(): void {
    this.#rate?.count();
    this.#awaitRoom();
  }

  #awaitRoom(): void {
    const waitMs = this.#rate?.waitMs;
    if (!waitMs || this.#stopped) return;
    this.#pace.start(waitMs, () => {
      this.#awaitRoom();
      this.#onRoom();
    });
  }
}
