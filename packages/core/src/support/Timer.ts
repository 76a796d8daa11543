import { runOutsideZone, type ZoneLike } from './Zone.js';

/** `setTimeout` fires at once for anything longer. */
const LONGEST_TIMEOUT_MS = 2 ** 31 - 1;

/** One restartable timeout of any length, kept outside the zone. `Infinity` never fires. */
export class Timer {
  readonly #zone: ZoneLike | undefined;
  #handle: ReturnType<typeof setTimeout> | undefined;

  constructor(zone?: ZoneLike) {
    this.#zone = zone;
  }

  get running(): boolean {
    return this.#handle !== undefined;
  }

  start(ms: number, task: () => void): void {
    this.stop();
    if (ms === Infinity) return;
    const leg = Math.min(ms, LONGEST_TIMEOUT_MS);
    const fire = (): void => {
      this.#handle = undefined;
      if (ms > leg) this.start(ms - leg, task);
      else task();
    };
    this.#handle = runOutsideZone(this.#zone, () => setTimeout(fire, leg));
  }

  stop(): void {
    if (this.running) clearTimeout(this.#handle);
    this.#handle = undefined;
  }
}
