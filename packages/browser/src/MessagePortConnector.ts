import {
  type LinkOptions,
  type RawSocket,
  SocketError,
  type SocketEvents,
  type SocketTarget,
  WebSocketConnectorBase,
  WebSocketState,
} from 'rx-socket-connector';
import { type CloseMessage, isControlMessage, type OpenMessage } from './controlMessages.js';
import { DuplicateFilter } from './frameResend.js';
import { listenToPort, type PortLike, watchWorker } from './ports.js';
import { type PortContext, PortSocket } from './PortSocket.js';
import { SocketNumbering } from './SocketNumbering.js';

/**
 * A connector over a `MessagePort` or `Worker`, in a browser or in Node. Create one at each end of the port.
 *
 * A port does not report that the remote end has stopped listening, so the connectors send each other a control
 * message when they close. Each also answers the default heartbeat. If one end closes because it is idle and later
 * reopens, the other end resumes.
 *
 * @example
 * ```ts
 * import { createRpcClient } from 'rx-socket-connector';
 * import { MessagePortConnector } from 'rx-socket-connector/browser';
 *
 * interface Api {
 *   add: { request: [number, number]; response: number };
 * }
 *
 * // The worker serves `add` over its own `new MessagePortConnector(self)`.
 * const connector = new MessagePortConnector(new Worker('/worker.js', { type: 'module' }));
 * const sum = await createRpcClient<Api>(connector).call('add', [1, 2]);
 * ```
 */
export class MessagePortConnector extends WebSocketConnectorBase {
  readonly #port: PortLike;
  readonly #numbering = new SocketNumbering();
  /** We posted a `close` for the latest socket, so the remote end may be waiting for us to reopen. */
  #closePosted = false;
  /** `disconnect()` or `reset()` was called on the current socket, so its close must not be marked as idle. */
  #closeRequested = false;
  /** Set if the remote end goes away permanently while we wait for it. The next connection attempt fails with this. */
  #remoteGoneError: Error | undefined;
  /** Set if the worker's script failed to load. The browser reports that only once, possibly before the first use. */
  #workerLoadError: Error | undefined;
  readonly #stopWatchingWorker: () => void;
  #stopWaitingForReopen: (() => void) | undefined;

  /** Does not read from or write to the port until the connector is used, and never closes the port. */
  constructor(port: PortLike, options?: LinkOptions) {
    super('ws://port.invalid', options);
    if (typeof port?.postMessage !== 'function') throw new TypeError('port must be a MessagePort or Worker');
    this.#port = port;
    this.#stopWatchingWorker = watchWorker(port, (error, failedToLoad) => {
      if (failedToLoad && !this.#numbering.remoteSeen) this.#workerLoadError = error;
    });
  }

  /** Disconnects like any connector, and also stops waiting for the remote end to reopen. */
  override disconnect(code?: number, reason?: string): Promise<void> {
    this.#onCloseRequested();
    return super.disconnect(code, reason);
  }

  /** Resets like any connector, and also stops waiting for the remote end to reopen. */
  override reset(): Promise<void> {
    this.#onCloseRequested();
    return super.reset();
  }

  /** Starts listening to the port, and tells the remote end that a socket is open. */
  protected openSocket(_target: SocketTarget, events: SocketEvents): RawSocket {
    const error = this.#workerLoadError ?? this.#remoteGoneError;
    this.#remoteGoneError = undefined;
    if (error) {
      events.close({ error, final: true });
      throw error;
    }
    this.#closePosted = false;
    this.#closeRequested = false;
    const context: PortContext = {
      port: this.#port,
      numbering: this.#numbering,
      filter: DuplicateFilter.forPort(this.#port),
      postClose: (code, reason) => {
        const idle = this.state === WebSocketState.Disconnecting && !this.#closeRequested;
        this.#postClose({ code, reason, final: this.wasDisposed, idle });
      },
      // A legacy remote end sends no `idle` flag, so its code 1000 is treated as idle.
      onRemoteClose: ({ final, code, idle = code === 1000 }) => {
        if (final || !this.activeVirtualConnections) return false;
        this.#waitForReopen(idle);
        return idle;
      },
      onRemoteReopen: (message) => {
        if (this.activeVirtualConnections) this.#resume(message);
      },
    };
    const socket = new PortSocket(context, events);
    this.#stopWaitingForReopen?.();
    return socket;
  }

  /** Posts a final `close` if the remote end may be waiting for this end to reopen, so that it stops waiting. */
  protected override _onDisposeAsync(): Promise<void> {
    this.#stopWaitingForReopen?.();
    this.#stopWatchingWorker();
    if (this.#closePosted) this.#postClose({ code: 1000, reason: '', final: true });
    return super._onDisposeAsync();
  }

  #onCloseRequested(): void {
    this.#closeRequested = true;
    this.#stopWaitingForReopen?.();
  }

  #postClose(details: Omit<CloseMessage, 'rxSocket' | 'socket' | 'at'>): void {
    this.#closePosted = true;
    this.#port.postMessage({
      rxSocket: 'close',
      ...this.#numbering.onLocalClose(),
      at: Date.now(),
      ...details,
    } satisfies CloseMessage);
  }

  /** Opens a new socket, because the remote end has reopened. */
  #resume({ socket }: OpenMessage): void {
    this.#numbering.syncWithRemoteOpen(socket);
    if (this.state === WebSocketState.Reconnecting) this.wake();
    else void this.reconnect();
  }

  /**
   * A port has no server to reconnect to. So if the remote end closes while this end is in use, this end keeps
   * listening for the remote end's next `open`.
   * @param subscribersAreWaiting - The close was reported as idle, so subscribers have not received an error.
   */
  #waitForReopen(subscribersAreWaiting: boolean): void {
    const onRemoteGone = (): void => {
      stopListening();
      if (!subscribersAreWaiting) return;
      if (this.state !== WebSocketState.Disconnected || !this.activeVirtualConnections) return;
      // There is no socket to fail, so start a connection attempt whose failure gives the subscribers this error.
      this.#remoteGoneError = new SocketError('CONNECTION_LOST', 'The remote end of the port has closed permanently');
      void this.reconnect();
    };
    const onMessage = (data: unknown): void => {
      if (!isControlMessage(data)) return;
      if (data.rxSocket === 'open') this.#resume(data);
      else if (data.rxSocket === 'close' && data.final) onRemoteGone();
    };
    const stopListening = listenToPort(this.#port, onMessage, onRemoteGone);
    this.#stopWaitingForReopen = stopListening;
  }
}
