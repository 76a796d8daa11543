import {
  SocketError,
  type SocketEvents,
  type WebSocketConnector,
  type WebSocketMessage,
  WebSocketState,
} from 'rx-socket-connector';
import { TRY_AGAIN_LATER } from './closeCodes.js';
import { mayBeRpcRequest } from './mayBeRpcRequest.js';
import type { PausableReader } from './PausableReader.js';
import type { WsLike } from './WsLike.js';

/** Reading pauses once this many frames are kept, or this many characters or bytes. */
const MAX_FRAMES = 1024;
const MAX_LENGTH = 2 ** 20;
/**
 * Frames that include a request are kept this long, if `timeoutMs` is shorter. Losing a request closes the socket, so a
 * server that is always a little slower than `timeoutMs` would otherwise never answer it.
 */
const KEEP_REQUESTS_MS = 60_000;
/** If the client closes while frames are kept, a listener can still get them until this long after the accept. */
const MIN_LIFETIME_MS = 1000;

/** The parts of a socket that {@link EarlyFrames} works with. */
interface Owner {
  readonly ws: WsLike & { listenerCount?(event: 'message'): number; pong?(): void };
  readonly reader: PausableReader;
  readonly events: SocketEvents;
  readonly timeoutMs: number;
  readonly pausedPollMs: number;
}

/** Why frames were discarded. */
interface Loss {
  readonly code: 'TIMEOUT' | 'BUFFER_FULL';
  readonly reason: string;
}

/**
 * Keeps the frames that reach an accepted socket before its first listener, such as while the server looks up a
 * session.
 *
 * At the size limit it pauses reading, so the client waits and nothing is lost. If no listener comes in time, it
 * discards the frames. A server that only sends never listens, so the loss is reported only if a listener comes later.
 */
export class EarlyFrames {
  readonly #connector: Pick<WebSocketConnector, 'state' | 'disconnect'>;
  readonly #acceptedAt = performance.now();
  /** Unset once there has been a listener, or the socket has ended. Nothing is kept after that. */
  #owner: Owner | undefined;
  #kept: { readonly frame: WebSocketMessage; readonly deliver: () => void }[] | undefined;
  #length = 0;
  /** Set once the kept frames have been discarded. Later frames are then discarded as they arrive. */
  #loss: Loss | undefined;
  #lostRequest = false;
  #isPastTimeout = false;
  #hasSent = false;
  #discardTimer: NodeJS.Timeout | undefined;
  #pausedTimer: NodeJS.Timeout | undefined;
  #reportClose: (() => void) | undefined;

  constructor(connector: Pick<WebSocketConnector, 'state' | 'disconnect'>) {
    this.#connector = connector;
  }

  start(owner: Owner): void {
    this.#owner = owner;
  }

  keep(frame: WebSocketMessage, deliver: () => void): void {
    const owner = this.#owner;
    if (!owner || isReadByApplication(owner)) return;
    if (this.#loss) return this.#recordDiscarded(frame);
    if (!this.#kept) this.#startTimer(owner.timeoutMs, () => this.#onTimeout(owner));
    this.#kept ??= [];
    this.#kept.push({ frame, deliver });
    this.#length += frame.length;
    if (this.#kept.length >= MAX_FRAMES || this.#length >= MAX_LENGTH) this.#pause(owner);
  }

  /** Delivers the frames after this tick, so that all the handlers that are registered in it get them. */
  onListener(): void {
    const owner = this.#owner;
    const loss = this.#loss;
    // A report takes the place of the frames in the reader's queue, so that no newer frame is delivered before it.
    const deliveries =
      owner && loss ? [(): void => this.#reportLoss(owner, loss)] : this.#kept?.map(({ deliver }) => deliver);
    this.#owner = undefined;
    this.#clear();
    if (!owner || !deliveries) return;
    owner.reader.prepend(deliveries);
    setImmediate(() => {
      owner.reader.resume();
      this.#reportDeferredClose();
    });
  }

  /** Call this for each frame that is sent. The frames of a handshake do not count. */
  onSend(): void {
    if (this.#owner && this.#connector.state === WebSocketState.Connected) this.#hasSent = true;
  }

  /**
   * Returns true if the close should wait for a listener to get the kept frames, and then calls `reportClose` later.
   * A server that has already sent a message may never listen, so its close does not wait.
   */
  deferClose(reportClose: () => void): boolean {
    const waitMs = this.#acceptedAt + MIN_LIFETIME_MS - performance.now();
    if (!this.#kept || this.#hasSent || waitMs <= 0) return false;
    this.#reportClose = reportClose;
    this.#startTimer(waitMs, () => this.stop());
    return true;
  }

  /** Discards the frames without a report. Call this when the socket has ended, or when our own end closes it. */
  stop(): void {
    if (this.#kept) this.#owner?.reader.resume();
    this.#owner = undefined;
    this.#clear();
    this.#reportDeferredClose();
  }

  #pause(owner: Owner): void {
    const reason = `they reached the limit of ${MAX_FRAMES} messages or 1 MiB`;
    if (!this.#isPastTimeout) owner.reader.pause();
    // Reading is never paused after `timeoutMs`, and version 7 of `ws` cannot pause at all.
    if (!owner.reader.paused) return this.#discard({ code: 'BUFFER_FULL', reason });
    this.#pausedTimer ??= setInterval(() => {
      if (isReadByApplication(owner)) return this.#discard({ code: 'BUFFER_FULL', reason });
      // Neither end's heartbeat can be answered while we do not read. So our own is told that the client is alive, and
      // the client is sent a pong, which RFC 6455 allows without a ping. The pause ends within `timeoutMs`.
      owner.events.alive();
      if (!owner.ws.bufferedAmount) owner.ws.pong?.();
    }, owner.pausedPollMs).unref();
  }

  #onTimeout({ reader, timeoutMs }: Owner): void {
    const discard = (waitedMs: number): void =>
      this.#discard({ code: 'TIMEOUT', reason: `the first of them had waited for ${waitedMs} ms` });
    const mayWaitLonger = timeoutMs < KEEP_REQUESTS_MS && !reader.paused;
    if (!mayWaitLonger || !this.#kept?.some(({ frame }) => mayBeRpcRequest(frame))) return discard(timeoutMs);
    this.#isPastTimeout = true;
    this.#startTimer(KEEP_REQUESTS_MS - timeoutMs, () => discard(KEEP_REQUESTS_MS));
  }

  #startTimer(delayMs: number, onDue: () => void): void {
    clearTimeout(this.#discardTimer);
    this.#discardTimer = setTimeout(onDue, delayMs);
  }

  #discard(loss: Loss): void {
    this.#loss = loss;
    for (const { frame } of this.#kept ?? []) this.#recordDiscarded(frame);
    this.#clear();
    this.#owner?.reader.resume();
    this.#reportDeferredClose();
  }

  #recordDiscarded(frame: WebSocketMessage): void {
    this.#lostRequest ||= mayBeRpcRequest(frame);
  }

  /**
   * A client sends an enqueued call again only on a new socket, so the socket is closed if a request was lost. Closing
   * would not bring back any other message, and the server may have ignored those on purpose.
   */
  #reportLoss({ events }: Owner, { code, reason }: Loss): void {
    const message = `Nothing listened to the accepted socket in time, so its messages were discarded: ${reason}`;
    events.error(new SocketError(code, message));
    if (this.#lostRequest) void this.#connector.disconnect(TRY_AGAIN_LATER, 'Early requests were discarded');
  }

  #clear(): void {
    clearTimeout(this.#discardTimer);
    clearInterval(this.#pausedTimer);
    this.#kept = this.#discardTimer = this.#pausedTimer = undefined;
  }

  #reportDeferredClose(): void {
    const reportClose = this.#reportClose;
    this.#reportClose = undefined;
    reportClose?.();
  }
}

/** Whether the application has its own `message` listener on the `ws` socket, besides that of `WsSocket`. */
function isReadByApplication({ ws }: Owner): boolean {
  return (ws.listenerCount?.('message') ?? 1) > 1;
}
