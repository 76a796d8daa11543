import {
  type LinkOptions,
  type RawSocket,
  SocketError,
  type SocketEvents,
  type SocketTarget,
  WebSocketConnectorBase,
  WebSocketState,
} from 'rx-socket-connector';
import { type CloseNotice, isNotice, type Notice } from './portNotices.js';
import { listenToPort, type PortLike } from './ports.js';
import { SocketCount } from './SocketCount.js';

/**
 * A connector over a `MessagePort` or `Worker`, Node's included. Ports report no close, so it announces its own in
 * band, and it answers the default heartbeat. When one end idles out and comes back, the other resumes.
 */
export class MessagePortConnector extends WebSocketConnectorBase {
  readonly #port: PortLike;
  readonly #count = new SocketCount();
  #announcedClose = false;
  /** `disconnect()` or `reset()` was called on the open socket, so its close is not for idleness. */
  #closingOnRequest = false;
  /** The far end has gone for good while this end waited for it, and the next attempt is only there to say so. */
  #deserted = false;
  #stopAwaitingReturn: (() => void) | undefined;

  /** Does not touch the port until there is demand, and never closes it. */
  constructor(port: PortLike, options?: LinkOptions) {
    super('ws://port.invalid', options);
    if (typeof port?.postMessage !== 'function') throw new TypeError('port must be a MessagePort or Worker');
    this.#port = port;
  }

  /** Also stops waiting for the far end to come back. */
  override disconnect(code?: number, reason?: string): Promise<void> {
    this.#leave();
    return super.disconnect(code, reason);
  }

  /** Also stops waiting for the far end to come back. */
  override reset(): Promise<void> {
    this.#leave();
    return super.reset();
  }

  /** Listens to the port. */
  protected openSocket(_target: SocketTarget, events: SocketEvents): RawSocket {
    if (this.#deserted) {
      this.#deserted = false;
      const error = new SocketError('CONNECTION_LOST', 'The far end of the port has gone');
      events.close({ error, final: true });
      throw error;
    }
    let ended = false;

    const notified = (notice: Notice): void => {
      if (notice.rxSocket === 'open' && this.#count.farEndOpened(notice.socket)) this.#announceOpen();
      if (notice.rxSocket !== 'close' || !this.#count.farEndClosed(notice)) return;
      ended = true;
      const awaited = !notice.final && this.activeVirtualConnections > 0;
      const idle = awaited && (notice.idle ?? notice.code === 1000);
      if (awaited) this.#awaitReturn(idle);
      events.close({ code: notice.code, reason: notice.reason, idle });
    };
    const receive = (data: unknown): void => {
      if (isNotice(data)) return notified(data);
      if (this.#count.framesAreStale) return;
      if (typeof data === 'string') events.message(data);
      else if (ArrayBuffer.isView(data)) {
        events.message(new Uint8Array(data.buffer.slice(data.byteOffset, data.byteOffset + data.byteLength)));
      }
    };
    const announceClose = (code: number, reason: string): void => {
      if (ended) return;
      ended = this.#announcedClose = true;
      const idle = this.state === WebSocketState.Disconnecting && !this.#closingOnRequest;
      this.#announceClose({ code, reason, final: this.wasDisposed, idle });
    };

    const stop = listenToPort(this.#port, receive, () => events.close({ final: true }));
    this.#stopAwaitingReturn?.();
    this.#count.opened();
    this.#announceOpen();
    this.#announcedClose = this.#closingOnRequest = false;
    events.open();
    return {
      writable: true,
      answersHeartbeat: true,
      send: (frame) => this.#port.postMessage(frame),
      close: (code, reason) => {
        announceClose(code, reason);
        events.close({ code, reason });
      },
      drop: () => {
        stop();
        announceClose(1006, '');
      },
    };
  }

  /** Tells a far end that is waiting for this one to come back that it never will. */
  protected override _onDisposeAsync(): Promise<void> {
    this.#stopAwaitingReturn?.();
    if (this.#announcedClose) this.#announceClose({ code: 1000, reason: '', final: true });
    return super._onDisposeAsync();
  }

  #leave(): void {
    this.#closingOnRequest = true;
    this.#stopAwaitingReturn?.();
  }

  #announceOpen(): void {
    this.#post({ rxSocket: 'open', socket: this.#count.ours });
  }

  #announceClose(how: Omit<CloseNotice, 'rxSocket' | 'socket' | 'at'>): void {
    this.#post({ rxSocket: 'close', socket: this.#count.closed(), at: Date.now(), ...how });
  }

  #post(notice: Notice): void {
    this.#port.postMessage(notice);
  }

  /** A port has no listening side to redial, so an end that was in use keeps an ear open for the other's return. */
  #awaitReturn(subscribersWait: boolean): void {
    const giveUp = (): void => {
      stop();
      if (!subscribersWait || this.state !== WebSocketState.Disconnected || !this.activeVirtualConnections) return;
      this.#deserted = true;
      void this.reconnect();
    };
    const receive = (data: unknown): void => {
      if (!isNotice(data)) return;
      if (data.rxSocket === 'close') {
        if (data.final) giveUp();
        return;
      }
      this.#count.farEndOpened(data.socket);
      if (this.state === WebSocketState.Reconnecting) this.wake();
      else void this.reconnect();
    };
    const stop = (this.#stopAwaitingReturn = listenToPort(this.#port, receive, giveUp));
  }
}
