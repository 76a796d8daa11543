import { Broadcast } from '../../support/Broadcast.js';
import { Feed } from '../../support/Feed.js';
import { Sequencer } from '../../support/Sequencer.js';
import type { Settings } from '../definitions/settings.js';
import type { SocketError } from '../definitions/SocketError.js';
import type { ConnectorStatus, WebSocketMessage } from '../definitions/types.js';
import { WebSocketState } from '../definitions/WebSocketState.js';

/** Everything that a connector tells the outside, in one order. */
export class Announcer {
  status: ConnectorStatus = { state: WebSocketState.Disconnected, attempt: 0 };
  readonly sequencer: Sequencer;
  readonly frames = new Broadcast<WebSocketMessage>();
  readonly states: Feed<WebSocketState>;
  readonly statuses: Feed<ConnectorStatus>;
  readonly errors: Feed<Error>;
  readonly #settings: Settings;

  constructor(settings: Settings) {
    this.#settings = settings;
    this.sequencer = new Sequencer(settings.zone);
    this.states = new Feed(this.sequencer, () => this.status.state);
    this.statuses = new Feed(this.sequencer, () => this.status);
    this.errors = new Feed(this.sequencer);
  }

  publish(status: ConnectorStatus): void {
    const changed = status.state !== this.status.state;
    this.status = status;
    if (changed) this.states.next(status.state);
    this.statuses.next(status);
    this.log('state', status.state, status);
  }

  /** Only for a socket event, which runs when no emission is pending, and so need not queue. */
  deliver(frame: WebSocketMessage): void {
    const { zone } = this.#settings;
    if (zone && this.frames.size) zone.run(() => this.frames.next(frame));
    else this.frames.next(frame);
  }

  /** Tells the lazy subscribers of this moment that the socket is lost for good. */
  lose(cause: SocketError): void {
    const { audience } = this.frames;
    this.sequencer.emit(() => this.frames.error(cause, audience));
  }

  readonly report = (error: Error): void => {
    this.errors.next(error);
    this.log('error', error.message, error);
  };

  log(kind: 'state' | 'error' | 'heartbeat', message: string, data?: unknown): void {
    const { logger } = this.#settings;
    if (!logger) return;
    this.sequencer.event(() => {
      try {
        logger(kind, message, data);
      } catch {
        // A broken logger loses its own lines, and there is nowhere left to say so.
      }
    }, undefined);
  }

  complete(): void {
    this.sequencer.emit(() => this.frames.complete());
    for (const feed of [this.states, this.statuses, this.errors]) feed.complete();
  }
}
