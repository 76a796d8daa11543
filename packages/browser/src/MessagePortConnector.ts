import {
  type LinkOptions,
  type RawSocket,
  type SocketEvents,
  type SocketTarget,
  WebSocketConnectorBase,
  WebSocketState,
} from 'rx-socket-connector';
import { listenToPort, type PortLike } from './ports.js';

/** What the two ends tell each other in band, as docs/protocol.md describes. Frames are strings and bytes. */
type Notice = { rxSocket: 'open' } | { rxSocket: 'close'; code: number; reason: string; final: boolean; at: number };

/**
 * A connector over a `MessagePort` or `Worker`, Node's included. Ports report no close, so it announces its own in
 * band, and it answers the default heartbeat. When one end idles out and comes back, the other resumes.
 */
export class MessagePortConnector extends WebSocketConnectorBase {
  readonly #port: PortLike;
  #announcedClose = false;
  #stopAwaitingReturn: (() => void) | undefined;

  /** Does not touch the port until there is demand, and never closes it. */
  constructor(port: PortLike, options?: LinkOptions) {
    super('ws://port.invalid', options);
    if (typeof port?.postMessage !== 'function') throw new TypeError('port must be a MessagePort or Worker');
    this.#port = port;
  }

  /** Also stops waiting for the far end to come back. */
  override disconnect(code?: number, reason?: string): Promise<void> {
    this.#stopAwaitingReturn?.();
    return super.disconnect(code, reason);
  }

  /** Listens to the port. */
  protected openSocket(_target: SocketTarget, events: SocketEvents): RawSocket {
    const port = this.#port;
    const openedAt = Date.now();
    let ended = false;

    const receive = (data: unknown): void => {
      if (typeof data === 'string') events.message(data);
      else if (ArrayBuffer.isView(data)) {
        events.message(new Uint8Array(data.buffer.slice(data.byteOffset, data.byteOffset + data.byteLength)));
      } else if (isNotice(data) && data.rxSocket === 'close' && (data.final || data.at >= openedAt)) {
        // An older notice lay unread in the port while this end was closed too, and is about another socket.
        ended = true;
        if (!data.final && this.activeVirtualConnections) this.#awaitReturn();
        events.close({ code: data.code, reason: data.reason });
      }
    };
    const announceClose = (code: number, reason: string): void => {
      if (ended) return;
      ended = this.#announcedClose = true;
      port.postMessage({ rxSocket: 'close', code, reason, final: this.wasDisposed, at: Date.now() } satisfies Notice);
    };

    const stop = listenToPort(port, receive, () => events.close({ final: true }));
    this.#stopAwaitingReturn?.();
    if (this.#announcedClose) port.postMessage({ rxSocket: 'open' } satisfies Notice);
    this.#announcedClose = false;
    events.open();
    return {
      writable: true,
      answersHeartbeat: true,
      send: (frame) => port.postMessage(frame),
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
    if (this.#announcedClose) {
      this.#port.postMessage({
        rxSocket: 'close',
        code: 1000,
        reason: '',
        final: true,
        at: Date.now(),
      } satisfies Notice);
    }
    return super._onDisposeAsync();
  }

  /** A port has no listening side to redial, so an end that was in use keeps an ear open for the other's return. */
  #awaitReturn(): void {
    const receive = (data: unknown): void => {
      if (!isNotice(data)) return;
      if (data.rxSocket === 'close') {
        if (data.final) stop();
      } else if (this.state === WebSocketState.Reconnecting) this.wake();
      else void this.reconnect();
    };
    const stop = (this.#stopAwaitingReturn = listenToPort(this.#port, receive, () => stop()));
  }
}

function isNotice(data: unknown): data is Notice {
  return typeof data === 'object' && data !== null && 'rxSocket' in data;
}
