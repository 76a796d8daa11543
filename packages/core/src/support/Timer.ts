import { runOutsideZone, type ZoneLike } from './Zone.js';

/** `setTimeout` fires at once for anything longer. */
const MAX_TIMEOUT_MS = 2 ** 31 - 1;

const globals: Partial<typeof globalThis> = globalThis;

/**
 * A restartable timeout of any length. If `zone` is given, it runs outside that zone. A delay of `Infinity` never
 * fires.
 */
export class Timer {
  readonly #zone: ZoneLike | undefined;
  #handle: ReturnType<typeof setTimeout> | undefined;
  /** Whether the timer has fired since it was last started. */
  #hasFired = false;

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
      this.#hasFired = true;
      if (ms > stepMs) this.start(ms - stepMs, task);
      else task();
    };
    this.#handle = runOutsideZone(this.#zone, () => setTimeout(fire, stepMs));
    if (this.#hasFired) runOutsideZone(this.#zone, () => this.#restartFromMessage(ms, task));
    this.#hasFired = false;
  }

  stop(): void {
    if (this.running) clearTimeout(this.#handle);
    this.#handle = undefined;
  }

  /**
   * In a hidden tab, Chromium fires a chain of timers, where each is set from the one before, only once a minute. A
   * timer that is set from a message event is not part of a chain, so this posts a message and restarts the timer
   * from its handler. The ordinary timeout stays set until then, because fake timers do not wait for real messages.
   */
  #restartFromMessage(ms: number, task: () => void): void {
    if (!globals.document || !globals.MessageChannel) return;
    const handle = this.#handle;
    const dueAt = Date.now() + ms;
    const { port1, port2 } = new MessageChannel();
    port1.onmessage = (): void => {
      port1.close();
      if (this.#handle === handle) this.start(dueAt - Date.now(), task);
    };
    port2.postMessage(0);
  }
}
