import { runOutsideZone, type ZoneLike } from './Zone.js';

/** `setTimeout` fires at once for anything longer. */
const MAX_TIMEOUT_MS = 2 ** 31 - 1;

/**
 * A restartable timeout of any length. If `zone` is given, it runs outside that zone. A delay of `Infinity` never
 * fires.
 */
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
    const stepMs = Math.min(ms, MAX_TIMEOUT_MS);
    const fire = (): void => {
      this.#handle = undefined;
      if (ms > stepMs) this.start(ms - stepMs, task);
      else task();
    };
    this.#handle = runOutsideZone(this.#zone, () => setTimeout(fire, stepMs));
  }

  stop(): void {
    if (this.running) clearTimeout(this.#handle);
    this.#handle = undefined;
  }
}
