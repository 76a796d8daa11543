import type { Subscription } from 'rxjs';
import {
  type ConnectorStatus,
  linkOf,
  type Socket,
  type WebSocketConnector,
  type WebSocketMessage,
  WebSocketState as State,
} from '../../connector/index.js';
import { serializeError } from '../../rpc/index.js';
import { nextMicrotask, noop } from '../../support/promises.js';
import { type ClosedMessage, MessageType } from '../protocol.js';

/** Hears what the leader's connector does. */
export interface UplinkUser {
  opened(socket: Socket, protocol: string | undefined): void;
  received(frame: WebSocketMessage): void;
  /** A socket or an attempt has ended. */
  closed(how: ClosedMessage): void;
  dialling(): void;
  /** An error that has ended neither. */
  reported(error: Error): void;
}

/** The leader's use of its own connector, from the first dial until it gives up or is stopped. */
export class Uplink {
  readonly #connector: WebSocketConnector;
  readonly #user: UplinkUser;
  readonly #watching: Subscription;
  readonly #causes = new WeakSet<Error>();
  #state: State | undefined;

  constructor(connector: WebSocketConnector, user: UplinkUser) {
    this.#connector = connector;
    this.#user = user;
    // A link that is not ours knows its sockets only while it is followed.
    this.#watching = linkOf(connector).linkState$.subscribe();
  }

  start(): void {
    const connector = this.#connector;
    const watching = this.#watching;
    // An error comes just before the status that shows whether it was the cause of a close.
    const sort = (error: Error): void => {
      if (!watching.closed && !this.#causes.has(error)) this.#user.reported(error);
    };
    watching.add(connector.error$.subscribe((error) => nextMicrotask(() => sort(error))));
    watching.add(connector.status$.subscribe((status) => this.#changed(status)));
    watching.add(connector.message$.subscribe({ next: (frame) => this.#user.received(frame), error: noop }));
    // Only this dials a connector that an earlier term has closed.
    connector.connect().then((connection) => connection.dispose(), noop);
  }

  /** With no code, what still waits is not sent. */
  stop(code?: number, reason?: string): void {
    this.#state = State.Disposed;
    (code ? this.#connector.disconnect(code, reason) : this.#connector.reset()).catch(noop);
    this.#watching.unsubscribe();
  }

  #changed({ state, attempt, retryAt, error, lastClose, protocol }: ConnectorStatus): void {
    const before = this.#state;
    const final = state !== State.Connected && state !== State.Connecting && state !== State.Reconnecting;
    if (before === State.Disposed || (final && !before && !this.#connector.wasDisposed)) return;
    this.#state = state;
    if (error) this.#causes.add(error);
    const { linkState: now } = linkOf(this.#connector);
    if (state === State.Connected && now.socket) this.#user.opened(now.socket, protocol);
    else if (final || (retryAt && attempt)) {
      this.#user.closed({
        type: MessageType.Closed,
        ...lastClose,
        error: error && serializeError(error),
        final,
        attempt,
        retryAt,
      });
    } else if (before === State.Connected) this.#user.closed({ type: MessageType.Closed, code: 1000 });
    else this.#user.dialling();
  }
}
