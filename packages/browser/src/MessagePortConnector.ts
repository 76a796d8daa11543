import {
  type LinkOptions,
  type RawSocket,
  SocketError,
  type SocketEvents,
  type SocketTarget,
  WebSocketConnectorBase,
  WebSocketState,
} from 'rx-socket-connector';
import { FirstFramesFilter } from './frameReplay.js';
import { type CloseNotice, isNotice, type Notice, type OpenNotice } from './controlMessages.js';
import { listenToPort, type PortLike, watchWorker } from './ports.js';
import { type PortHost, PortSocket } from './PortSocket.js';
import { SocketCount } from './SocketNumbering.js';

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
  #deserted: Error | undefined;
  /** The worker's script did not load, which it says once, and perhaps before there is any demand. */
  #unloaded: Error | undefined;
  readonly #stopWatchingWorker: () => void;
  #stopAwaitingReturn: (() => void) | undefined;

  /** Does not read or write the port until there is demand, and never closes it. */
  constructor(port: PortLike, options?: LinkOptions) {
    super('ws://port.invalid', options);
    if (typeof port?.postMessage !== 'function') throw new TypeError('port must be a MessagePort or Worker');
    this.#port = port;
    this.#stopWatchingWorker = watchWorker(port, (error, unloaded) => {
      if (unloaded && !this.#count.heard) this.#unloaded = error;
    });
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
    const error = this.#unloaded ?? this.#deserted;
    this.#deserted = undefined;
    if (error) {
      events.close({ error, final: true });
      throw error;
    }
    this.#announcedClose = this.#closingOnRequest = false;
    const host: PortHost = {
      port: this.#port,
      count: this.#count,
      filter: FirstFramesFilter.of(this.#port),
      announceClose: (code, reason) => {
        const idle = this.state === WebSocketState.Disconnecting && !this.#closingOnRequest;
        this.#announceClose({ code, reason, final: this.wasDisposed, idle });
      },
      farEndClosed: ({ final, code, idle = code === 1000 }) => {
        if (final || !this.activeVirtualConnections) return false;
        this.#awaitReturn(idle);
        return idle;
      },
      farEndReturned: (notice) => {
        if (this.activeVirtualConnections) this.#resume(notice);
      },
    };
    const socket = new PortSocket(host, events);
    this.#stopAwaitingReturn?.();
    return socket;
  }

  /** Tells a far end that is waiting for this one to come back that it never will. */
  protected override _onDisposeAsync(): Promise<void> {
    this.#stopAwaitingReturn?.();
    this.#stopWatchingWorker();
    if (this.#announcedClose) this.#announceClose({ code: 1000, reason: '', final: true });
    return super._onDisposeAsync();
  }

  #leave(): void {
    this.#closingOnRequest = true;
    this.#stopAwaitingReturn?.();
  }

  #announceClose(how: Omit<CloseNotice, 'rxSocket' | 'socket' | 'at'>): void {
    this.#announcedClose = true;
    this.#port.postMessage({
      rxSocket: 'close',
      ...this.#count.closed(),
      at: Date.now(),
      ...how,
    } satisfies Notice);
  }

  #resume({ socket }: OpenNotice): void {
    this.#count.farEndOpened(socket);
    if (this.state === WebSocketState.Reconnecting) this.wake();
    else void this.reconnect();
  }

  /** A port has no listening side to redial, so an end that was in use keeps an ear open for the other's return. */
  #awaitReturn(subscribersWait: boolean): void {
    const giveUp = (): void => {
      stop();
      if (!subscribersWait || this.state !== WebSocketState.Disconnected || !this.activeVirtualConnections) return;
      this.#deserted = new SocketError('CONNECTION_LOST', 'The far end of the port has gone');
      void this.reconnect();
    };
    const receive = (data: unknown): void => {
      if (!isNotice(data)) return;
      if (data.rxSocket === 'open') this.#resume(data);
      else if (data.rxSocket === 'close' && data.final) giveUp();
    };
    const stop = (this.#stopAwaitingReturn = listenToPort(this.#port, receive, giveUp));
  }
}
