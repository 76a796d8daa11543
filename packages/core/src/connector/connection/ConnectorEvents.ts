import type { Observable } from 'rxjs';
import { Emitter } from '../../support/Emitter.js';
import { OrderedSubject } from '../../support/OrderedSubject.js';
import { Sequencer } from '../../support/Sequencer.js';
import { wrapError } from '../definitions/errors.js';
import type { Settings } from '../definitions/settings.js';
import type { SocketError } from '../definitions/SocketError.js';
import type { ConnectorStatus, WebSocketMessage } from '../definitions/types.js';
import { WebSocketState } from '../definitions/WebSocketState.js';
import {
  initialLinkState,
  type LinkState,
  type LinkStateSource,
  nextLinkState,
  type Outlook,
} from '../link/LinkState.js';

/** Everything that a connector tells the outside, in one order. */
export class ConnectorEvents implements LinkStateSource {
  linkState: LinkState;
  status: ConnectorStatus = { state: WebSocketState.Disconnected, attempt: 0 };
  readonly sequencer: Sequencer;
  readonly frames = new Emitter<WebSocketMessage>();
  readonly linkState$: Observable<LinkState>;
  readonly statuses: OrderedSubject<ConnectorStatus>;
  readonly errors: OrderedSubject<Error>;
  readonly #situations: OrderedSubject<LinkState>;
  readonly #settings: Settings;

  constructor(settings: Settings) {
    this.#settings = settings;
    this.linkState = initialLinkState(settings);
    this.sequencer = new Sequencer(settings.zone);
    this.#situations = new OrderedSubject(this.sequencer, () => this.linkState);
    this.linkState$ = this.#situations.observable;
    this.statuses = new OrderedSubject(this.sequencer, () => this.status);
    this.errors = new OrderedSubject(this.sequencer);
  }

  publish(status: ConnectorStatus, outlook: Outlook): void {
    this.status = status;
    this.expect(outlook);
    this.statuses.next(status);
    this.log('state', status.state, status);
  }

  /** Tells the layers above what to expect. `state$` is drawn from the same feed, so that all hear in one order. */
  expect(outlook: Outlook): void {
    this.linkState = nextLinkState(this.linkState, this.status.state, outlook);
    this.#situations.next(this.linkState);
  }

  /** Only for a socket event, which runs when no emission is pending, and so need not queue. */
  deliver(frame: WebSocketMessage): void {
    const { zone } = this.#settings;
    if (zone && this.frames.size) zone.run(() => this.frames.next(frame));
    else this.frames.next(frame);
  }

  /** Tells the lazy subscribers of this moment that the socket is lost for good. */
  lose(cause: SocketError): void {
    const { lastIndex: added } = this.frames;
    this.sequencer.emit(() => this.frames.error(cause, added));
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

  get showsFrames(): boolean {
    return !!this.#settings.onFrame;
  }

  /** Like the logger, `onFrame` runs once the connector is at rest, so that it may do what it likes. */
  show(direction: 'in' | 'out', frame: WebSocketMessage): void {
    const { onFrame } = this.#settings;
    if (!onFrame) return;
    this.sequencer.event(() => {
      try {
        onFrame(direction, frame);
      } catch (error) {
        this.report(wrapError(direction === 'in' ? 'DECODE_FAILED' : 'ENCODE_FAILED', 'onFrame threw', error));
      }
    }, undefined);
  }

  complete(): void {
    this.sequencer.emit(() => this.frames.complete());
    for (const feed of [this.#situations, this.statuses, this.errors]) feed.complete();
  }
}
