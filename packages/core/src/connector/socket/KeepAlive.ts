import { checkNumber } from '../../support/checks.js';
import { Timer } from '../../support/Timer.js';
import { wrapError } from '../definitions/errors.js';
import type { Settings } from '../definitions/settings.js';

/** Sends one socket's heartbeat every `keepAliveMs`, whatever else is going on. */
export class KeepAlive {
  readonly #setting: Settings['keepAliveMs'];
  readonly #timer: Timer;
  #stopped = false;

  constructor({ keepAliveMs, zone }: Settings) {
    this.#setting = keepAliveMs;
    this.#timer = new Timer(zone);
  }

  /** If the setting is a function that fails, this socket goes without. */
  start(beat: () => void, report: (error: Error) => void): void {
    const setting = this.#setting;
    try {
      const everyMs = checkNumber('its result', (typeof setting === 'function' ? setting() : setting) ?? Infinity, 1);
      const tick = (): void => {
        this.#timer.start(everyMs, tick);
        beat();
      };
      if (!this.#stopped) this.#timer.start(everyMs, tick);
    } catch (error) {
      report(wrapError('ENCODE_FAILED', 'keepAliveMs failed', error));
    }
  }

  stop(): void {
    this.#stopped = true;
    this.#timer.stop();
  }
}
