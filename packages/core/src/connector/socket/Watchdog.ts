import { Timer } from '../../support/Timer.js';
import type { Settings } from '../definitions/settings.js';

/** Heartbeats within an upload are spaced for a link of 64 kbit/s, but no closer than 32 KiB. */
const SLOWEST_BYTES_PER_MS = 8;
const SHORTEST_STRETCH = 32 * 1024;

/** Watches one socket for silence: after the interval it probes, and after the timeout it calls the link dead. */
export class Watchdog {
  readonly #settings: Settings;
  readonly #timer: Timer;
  readonly #sendProbe: () => boolean;
  readonly #onDead: (why: string) => void;
  #watching = false;
  #probing = false;
  #heardAt: number | undefined;
  #stretch = 0;

  /** `sendProbe` says whether a probe went out: if none did, silence proves nothing. */
  constructor(settings: Settings, sendProbe: () => boolean, onDead: (why: string) => void) {
    this.#settings = settings;
    this.#timer = new Timer(settings.zone);
    this.#sendProbe = sendProbe;
    this.#onDead = onDead;
  }

  start(): void {
    this.#watching = true;
    this.#listen();
  }

  stop(): void {
    this.#watching = this.#probing = false;
    this.#timer.stop();
  }

  /** Runs for every frame, so it notes the time and leaves the timer alone. */
  heard(): void {
    if (this.#probing) this.#listen();
    else if (this.#watching) this.#heardAt = Date.now();
  }

  /**
   * Says whether a heartbeat should follow a frame. One that was sent only after the silence would wait behind all of
   * a slow upload, whose progress kernel buffers hide. The answers to those in among it show that progress.
   */
  wrote(length: number): boolean {
    if (!this.#watching) return false;
    const { heartbeatIntervalMs, heartbeatTimeoutMs } = this.#settings;
    this.#stretch += length;
    return (
      this.#stretch >= Math.max(SHORTEST_STRETCH, (heartbeatIntervalMs + heartbeatTimeoutMs) * SLOWEST_BYTES_PER_MS)
    );
  }

  marked(): void {
    this.#stretch = 0;
  }

  probeNow(): void {
    if (this.#watching && !this.#probing && this.#settings.heartbeatPayload !== null) this.#probe(false);
  }

  #listen(silentMs = 0): void {
    this.#probing = false;
    this.#heardAt = undefined;
    if (!this.#watching) return;
    this.#timer.start(this.#settings.heartbeatIntervalMs - silentMs, () => {
      const silence = this.#heardAt === undefined ? Infinity : Math.max(0, Date.now() - this.#heardAt);
      if (silence < this.#settings.heartbeatIntervalMs) this.#listen(silence);
      else this.#probe(false);
    });
  }

  #probe(lastChance: boolean): void {
    const { heartbeatTimeoutMs } = this.#settings;
    const dueAt = Date.now() + heartbeatTimeoutMs;
    this.#probing = true;
    this.#timer.start(heartbeatTimeoutMs, () => {
      // A late timer means that we were not listening, and the answer may be waiting unread. That is excused once.
      const lateMs = lastChance ? 0 : Date.now() - dueAt;
      if (lateMs >= heartbeatTimeoutMs) this.#probe(true);
      else if (lateMs > 0) this.#timer.start(lateMs, () => this.#giveUp());
      else this.#giveUp();
    });
    if (!this.#sendProbe()) this.#listen();
  }

  #giveUp(): void {
    const { heartbeatIntervalMs, heartbeatTimeoutMs, heartbeatPayload } = this.#settings;
    if (heartbeatPayload === null) this.#onDead(`Nothing came for ${heartbeatIntervalMs + heartbeatTimeoutMs} ms`);
    else this.#onDead(`The heartbeat went unanswered for ${heartbeatTimeoutMs} ms`);
  }
}
