import { type RawSocket, SocketError, type SocketEvents, type WebSocketMessage } from 'rx-socket-connector';
import { FirstFrames, type FirstFramesFilter } from './frameReplay.js';
import { type CloseNotice, isNotice, type Notice, type OpenNotice } from './controlMessages.js';
import { listenToPort, type PortLike, watchWorker } from './ports.js';
import type { SocketCount } from './SocketNumbering.js';

/** How long a close that may have lain unread waits for an `open` that lies behind it. */
const BACKLOG_MS = 20;

/** What a port's sockets have in common, and what they ask of their connector. */
export interface PortHost {
  readonly port: PortLike;
  readonly count: SocketCount;
  readonly filter: FirstFramesFilter;
  readonly announceClose: (code: number, reason: string) => void;
  /** Says whether the far end has only idled out, and will be waited for. */
  readonly farEndClosed: (notice: CloseNotice) => boolean;
  readonly farEndReturned: (notice: OpenNotice) => void;
}

/** One socket over a port: the time for which this end listens. */
export class PortSocket implements RawSocket {
  readonly writable = true;
  readonly answersHeartbeat = true;
  readonly #host: PortHost;
  readonly #events: SocketEvents;
  readonly #first: FirstFrames;
  readonly #stopListening: () => void;
  readonly #stopWatching: () => void;
  #greeted = false;
  #ended = false;
  #lateClose: { readonly notice: CloseNotice; readonly timer: ReturnType<typeof setTimeout> } | undefined;

  constructor(host: PortHost, events: SocketEvents) {
    const { port, count } = (this.#host = host);
    this.#events = events;
    this.#first = new FirstFrames((data) => port.postMessage(data));
    this.#stopListening = listenToPort(port, this.#receive, () => events.close({ final: true }));
    // Once a worker has spoken, what it throws is its own affair.
    this.#stopWatching = watchWorker(port, (error) => {
      if (!count.heard) events.close({ error, final: true });
    });
    count.opened();
    this.#announceOpen();
    events.open();
  }

  send(frame: WebSocketMessage): void {
    this.#first.send(frame);
  }

  close(code: number, reason: string): void {
    this.#announceClose(code, reason);
    this.#events.close({ code, reason });
  }

  drop(code = 1006): void {
    this.#stopListening();
    this.#stopWatching();
    clearTimeout(this.#lateClose?.timer);
    this.#announceClose(code, '');
  }

  readonly #receive = (data: unknown): void => {
    const { count, filter } = this.#host;
    if (isNotice(data)) return this.#notified(data);
    const frame = toFrame(data);
    if (frame === undefined || !filter.admits(this.#reportGap) || count.framesAreStale) return;
    // An older far end announces nothing, so a frame is the only sign that it listens.
    if (!count.farEndCounts) this.#first.forget();
    count.heard = true;
    this.#events.message(frame);
  };

  readonly #reportGap = (): void =>
    this.#events.error(new SocketError('BUFFER_FULL', 'Too much was sent before this end listened, and some is lost'));

  #notified(notice: Notice): void {
    const { count, filter, farEndReturned } = this.#host;
    if (notice.rxSocket === 'frame') filter.announced(notice);
    else if (notice.rxSocket === 'close' && count.farEndClosed(notice)) this.#farEndClosed(notice);
    else if (notice.rxSocket !== 'open') return;
    else if (!this.#lateClose) this.#farEndOpened(notice.socket);
    else {
      // The far end was back before we heard that it had gone. That is a new socket, but no loss.
      this.#end({ ...this.#lateClose.notice, code: 1000, idle: true });
      farEndReturned(notice);
    }
  }

  #farEndClosed(notice: CloseNotice): void {
    this.#ended = true;
    if (!notice.alone || notice.final || notice.idle) return this.#end(notice);
    this.#lateClose = { notice, timer: setTimeout(() => this.#end(notice), BACKLOG_MS) };
  }

  #end(notice: CloseNotice): void {
    this.#events.close({ code: notice.code, reason: notice.reason, idle: this.#host.farEndClosed(notice) });
  }

  #farEndOpened(socket: number | undefined): void {
    const { count } = this.#host;
    const differed = count.farEndOpened(socket);
    // An older far end would take each repeated frame for a new one.
    if (socket === undefined) this.#first.forget();
    // If it began to listen after we did, it has missed our notice.
    if (differed || !this.#greeted) this.#announceOpen();
    this.#greeted = true;
    this.#first.repeat();
  }

  #announceOpen(): void {
    const { port, count } = this.#host;
    port.postMessage({ rxSocket: 'open', socket: count.ours } satisfies Notice);
  }

  #announceClose(code: number, reason: string): void {
    if (!this.#ended) this.#host.announceClose(code, reason);
    this.#ended = true;
  }
}

function toFrame(data: unknown): WebSocketMessage | undefined {
  if (!ArrayBuffer.isView(data)) return typeof data === 'string' ? data : undefined;
  return new Uint8Array(data.buffer.slice(data.byteOffset, data.byteOffset + data.byteLength));
}
