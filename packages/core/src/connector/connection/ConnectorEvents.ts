import { Emitter } from '../../support/Emitter.js';
import { OrderedSubject } from '../../support/OrderedSubject.js';
import { Sequencer } from '../../support/Sequencer.js';
import { wrapError } from '../definitions/errors.js';
import type { Settings } from '../definitions/settings.js';
import type { SocketError } from '../definitions/SocketError.js';
import type { WebSocketMessage } from '../definitions/types.js';
import type { Socket } from '../link/Socket.js';

/** Delivers a connector's frames, errors and log lines to the user. Everything goes through one {@link Sequencer}. */
export class ConnectorEvents {
  readonly sequencer: Sequencer;
  readonly frames = new Emitter<WebSocketMessage, Socket | undefined>();
  readonly errors: OrderedSubject<Error>;
  readonly #settings: Settings;

  constructor(settings: Settings) {
    this.#settings = settings;
    this.sequencer = new Sequencer(settings.zone);
    this.errors = new OrderedSubject(this.sequencer);
  }

  /** Call this only from a sequencer event. No emission is queued then, so the frame can skip the queue. */
  deliver(frame: WebSocketMessage, socket: Socket): void {
    const { zone } = this.#settings;
    if (zone && this.frames.size) zone.run(() => this.frames.next(frame, socket));
    else this.frames.next(frame, socket);
  }

  /** Errors the current frame listeners. A listener that subscribes before the error is delivered does not get it. */
  failListeners(cause: SocketError): void {
    const { lastIndex } = this.frames;
    this.sequencer.emit(() => this.frames.error(cause, lastIndex));
  }

  /** Emits an error on `error$`, and logs it. */
  report(error: Error): void {
    this.errors.next(error);
    this.log('error', error.message, error);
  }

  /** Calls the `logger` option once the current change has finished, so that the logger may call the connector. */
  log(kind: 'state' | 'error' | 'heartbeat', message: string, data?: unknown): void {
    const { logger } = this.#settings;
    if (!logger) return;
    this.sequencer.event(() => {
      try {
        logger(kind, message, data);
      } catch {
        // Reporting this error would call the broken logger again.
      }
    });
  }

  /** Calls the `onFrame` option. Like the logger, it runs once the current change has finished. */
  traceFrame(direction: 'in' | 'out', frame: WebSocketMessage): void {
    const { onFrame } = this.#settings;
    if (!onFrame) return;
    this.sequencer.event(() => {
      try {
        onFrame(direction, frame);
      } catch (error) {
        this.report(wrapError(direction === 'in' ? 'DECODE_FAILED' : 'ENCODE_FAILED', 'onFrame threw', error));
      }
    });
  }
}
