import { type RawSocket, SocketError, type SocketEvents, type WebSocketMessage } from 'rx-socket-connector';
import { type CloseMessage, type ControlMessage, isControlMessage, type OpenMessage } from './controlMessages.js';
import { ResendBuffer, type DuplicateFilter } from './frameResend.js';
import { listenToPort, type PortLike, watchWorker } from './ports.js';
import type { SocketNumbering } from './SocketNumbering.js';

/** How long a deferred `close` waits for an `open` that may be queued behind it. */
const REOPEN_WAIT_MS = 20;

/** The state that outlives each socket on a port, and the socket's callbacks into its connector. */
export interface PortContext {
  readonly port: PortLike;
  readonly numbering: SocketNumbering;
  readonly filter: DuplicateFilter;
  /** Posts a `close` message for the current socket. */
  readonly postClose: (code: number, reason: string) => void;
  /** Returns true if the remote end closed only because it was idle, and subscribers should wait for it to reopen. */
  readonly onRemoteClose: (message: CloseMessage) => boolean;
  /** Called after `onRemoteClose` if the remote end has already opened its next socket. */
  readonly onRemoteReopen: (message: OpenMessage) => void;
}

/**
 * One socket over a port. The port itself stays open, so a socket is the period during which this end listens to it.
 * The socket opens at once, without waiting for the remote end.
 */
export class PortSocket implements RawSocket {
  readonly writable = true;
  readonly answersHeartbeat = true;
  readonly #context: PortContext;
  readonly #events: SocketEvents;
  readonly #resendBuffer: ResendBuffer;
  readonly #stopListening: () => void;
  readonly #stopWatchingWorker: () => void;
  #receivedOpen = false;
  /** Either end has posted a `close` for this socket, so we must not post another. */
  #closeAnnounced = false;
  #deferredClose: { readonly message: CloseMessage; readonly timer: ReturnType<typeof setTimeout> } | undefined;

  constructor(context: PortContext, events: SocketEvents) {
    const { port, numbering } = context;
    this.#context = context;
    this.#events = events;
    this.#resendBuffer = new ResendBuffer((data) => port.postMessage(data));
    this.#stopListening = listenToPort(port, this.#receive, () => events.close({ final: true }));
    // An error fails the socket only if the worker has never responded. A running worker survives an uncaught error.
    this.#stopWatchingWorker = watchWorker(port, (error) => {
      if (!numbering.remoteSeen) events.close({ error, final: true });
    });
    numbering.onLocalOpen();
    this.#postOpen();
    events.open();
  }

  send(frame: WebSocketMessage): void {
    this.#resendBuffer.send(frame);
  }

  close(code: number, reason: string): void {
    this.#postClose(code, reason);
    this.#events.close({ code, reason });
  }

  drop(code = 1006): void {
    this.#stopListening();
    this.#stopWatchingWorker();
    clearTimeout(this.#deferredClose?.timer);
    this.#postClose(code, '');
  }

  readonly #receive = (data: unknown): void => {
    const { numbering, filter } = this.#context;
    if (isControlMessage(data)) return this.#onControlMessage(data);
    const frame = toFrame(data);
    if (frame === undefined || !filter.accept(this.#reportGap) || numbering.framesAreStale) return;
    // A legacy remote end does not announce its first socket, so a frame is the only sign that it is listening.
    if (!numbering.remoteIsNumbered) this.#resendBuffer.discard();
    numbering.remoteSeen = true;
    this.#events.message(frame);
  };

  readonly #reportGap = (): void =>
    this.#events.error(
      new SocketError('BUFFER_FULL', 'Messages were lost: the remote end sent too much before this end was listening'),
    );

  #onControlMessage(message: ControlMessage): void {
    switch (message.rxSocket) {
      case 'frame':
        return this.#context.filter.onHeader(message);
      case 'open':
        return this.#onRemoteOpen(message);
      case 'close':
        return this.#onRemoteClose(message);
    }
  }

  #onRemoteOpen(message: OpenMessage): void {
    if (this.#deferredClose) {
      // The remote end had already reopened when we read its `close`. This socket must still end, so that no login
      // carries over to the next one. Reporting the close as idle keeps subscribers from seeing an error.
      this.#reportClose({ ...this.#deferredClose.message, code: 1000, idle: true });
      this.#context.onRemoteReopen(message);
      return;
    }
    const numbersDiffered = this.#context.numbering.syncWithRemoteOpen(message.socket);
    // A legacy remote end cannot detect duplicates, so it would deliver resent frames a second time.
    if (message.socket === undefined) this.#resendBuffer.discard();
    // The first `open` is always answered, because a remote end that began to listen after we did has missed ours.
    if (numbersDiffered || !this.#receivedOpen) this.#postOpen();
    this.#receivedOpen = true;
    this.#resendBuffer.resend();
  }

  #onRemoteClose(message: CloseMessage): void {
    const endsThisSocket = this.#context.numbering.applyRemoteClose(message);
    if (!endsThisSocket) return;
    this.#closeAnnounced = true;
    if (!message.alone || message.final || message.idle) return this.#reportClose(message);
    // The remote end may have closed and reopened before we began to listen, in which case its `open` is queued behind
    // this message. Reporting the close now would fail our subscribers although the remote end is available.
    this.#deferredClose = { message, timer: setTimeout(() => this.#reportClose(message), REOPEN_WAIT_MS) };
  }

  #reportClose(message: CloseMessage): void {
    const idle = this.#context.onRemoteClose(message);
    this.#events.close({ code: message.code, reason: message.reason, idle });
  }

  #postOpen(): void {
    const { port, numbering } = this.#context;
    port.postMessage({ rxSocket: 'open', socket: numbering.current } satisfies OpenMessage);
  }

  #postClose(code: number, reason: string): void {
    if (!this.#closeAnnounced) this.#context.postClose(code, reason);
    this.#closeAnnounced = true;
  }
}

/** Returns undefined if the data is not a frame. Bytes are copied, because a frame must span its whole buffer. */
function toFrame(data: unknown): WebSocketMessage | undefined {
  if (typeof data === 'string') return data;
  if (!ArrayBuffer.isView(data)) return undefined;
  return new Uint8Array(data.buffer.slice(data.byteOffset, data.byteOffset + data.byteLength));
}
