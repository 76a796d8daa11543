import { SocketError, type SocketEvents, type WebSocketMessage } from 'rx-socket-connector';
import type { PausableReader } from './PausableReader.js';

/** Reading pauses once this many frames are kept, or this many characters or bytes. */
const MAX_FRAMES = 1024;
const MAX_LENGTH = 2 ** 20;
/** If the client closes while frames are kept, the connector stays alive this long for a listener to get them. */
const WAIT_AFTER_CLOSE_MS = 1000;

/** The parts of a socket that {@link EarlyFrames} works with. */
interface Owner {
  readonly reader: PausableReader;
  readonly events: SocketEvents;
  readonly timeoutMs: number;
}

/**
 * Keeps the frames that reach an accepted socket before its first listener, such as while the server looks up a
 * session.
 *
 * Past the size limit it pauses reading, so the client waits and nothing is lost. If no listener comes in time, it
 * reports that and discards the frames. It does not close the socket, because a server that only sends never listens.
 */
export class EarlyFrames {
  /** Unset once the frames have been delivered or discarded. Nothing is kept after that. */
  #owner: Owner | undefined;
  #deliveries: (() => void)[] | undefined;
  #length = 0;
  #timer: NodeJS.Timeout | undefined;
  #reportClose: (() => void) | undefined;

  start(owner: Owner): void {
    this.#owner = owner;
  }

  keep(frame: WebSocketMessage, deliver: () => void): void {
    if (!this.#owner) return;
    const { reader, timeoutMs } = this.#owner;
    this.#deliveries ??= [];
    this.#deliveries.push(deliver);
    this.#length += frame.length;
    if (!this.#timer) this.#discardAfter(timeoutMs, `within ${timeoutMs} ms of its first message`);
    if (this.#deliveries.length < MAX_FRAMES && this.#length < MAX_LENGTH) return;
    reader.pause();
    // Version 7 of `ws` cannot pause.
    if (!reader.paused) this.#discard('BUFFER_FULL', `before ${MAX_FRAMES} messages or 1 MiB had arrived`);
  }

  /** Delivers the frames after this tick, so that all the handlers that are registered in it get them. */
  onListener(): void {
    const reader = this.#owner?.reader;
    const deliveries = this.#deliveries;
    this.#release();
    if (!reader || !deliveries) return;
    reader.prepend(deliveries);
    setImmediate(() => {
      reader.resume();
      this.#reportDeferredClose();
    });
  }

  /** Returns true if frames are kept. It then calls `reportClose` once they have been delivered or discarded. */
  deferClose(reportClose: () => void): boolean {
    if (!this.#deliveries) return false;
    this.#reportClose = reportClose;
    this.#discardAfter(WAIT_AFTER_CLOSE_MS, 'before it closed');
    return true;
  }

  /** Discards the frames without a report. Call this when our own end closes or fails the socket. */
  stop(): void {
    if (this.#deliveries) this.#owner?.reader.resume();
    this.#release();
    this.#reportDeferredClose();
  }

  #discardAfter(delayMs: number, when: string): void {
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.#discard('TIMEOUT', when), delayMs);
  }

  #discard(code: 'TIMEOUT' | 'BUFFER_FULL', when: string): void {
    const owner = this.#owner;
    // Release first, so that a listener that is added in reaction to the error does not get discarded frames.
    this.#release();
    owner?.reader.resume();
    const message = `Nothing listened to the accepted socket ${when}, so its messages are discarded`;
    owner?.events.error(new SocketError(code, message));
    this.#reportDeferredClose();
  }

  #release(): void {
    clearTimeout(this.#timer);
    this.#owner = this.#deliveries = this.#timer = undefined;
  }

  #reportDeferredClose(): void {
    const reportClose = this.#reportClose;
    this.#reportClose = undefined;
    reportClose?.();
  }
}
