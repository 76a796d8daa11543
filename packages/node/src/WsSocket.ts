import { isUtf8 } from 'node:buffer';
import type { Duplex } from 'node:stream';
import {
  type RawSocket,
  type ResponseHeaders,
  type SocketClose,
  SocketError,
  type SocketEvents,
  type WebSocketMessage,
} from 'rx-socket-connector';
import { closeCodeOf, fromClientClose, INVALID_DATA, POLICY_VIOLATION, TOO_BIG } from './closeCodes.js';
import type { EarlyFrames } from './EarlyFrames.js';
import { PausableReader } from './PausableReader.js';
import { PingCounter } from './PingCounter.js';
import { sendText } from './sendText.js';
import { watchPausedSocket } from './watchPausedSocket.js';
import { WriteBatcher } from './WriteBatcher.js';
import type { WsLike } from './WsLike.js';
import { MAX_INT32, MAX_UNREAD_PONGS } from './wsLimits.js';

const OPEN = 1;
const CLOSED = 3;
/** The socket counts as backed up once this many bytes are waiting to be sent. */
const HIGH_WATER_BYTES = 2 ** 20;
/** How long a failed socket is kept alive so that its close frame can reach the remote end. */
const CLOSE_GRACE_MS = 1000;

/** What only the server's end of a socket has. */
interface ServerEnd {
  readonly earlyFrames: EarlyFrames;
  /** How often to look for signs of life while reading is paused. */
  readonly pausedPollMs: number;
}

/** Adapts a `ws` socket, on the client or the server, to the connector's `RawSocket` interface. */
export class WsSocket implements RawSocket {
  readonly #ws: WsLike;
  readonly #events: SocketEvents;
  readonly #timeoutMs: number;
  readonly #server: ServerEnd | undefined;
  readonly #reader: PausableReader;
  readonly #pings = new PingCounter();
  #tcp: Duplex | undefined;
  #batcher: WriteBatcher | undefined;
  #backedUp = false;
  /** The socket has failed, and we or `ws` have queued a close frame that gives the remote end the reason. */
  #sendingCloseFrame = false;
  #stopWatching: (() => void) | undefined;

  constructor(ws: WsLike, events: SocketEvents, timeoutMs: number, server?: ServerEnd) {
    this.#ws = ws;
    this.#events = events;
    this.#timeoutMs = Math.min(timeoutMs, MAX_INT32);
    this.#server = server;
    this.#reader = new PausableReader(ws, events.message);
    server?.earlyFrames.start({
      ws,
      reader: this.#reader,
      events,
      timeoutMs: this.#timeoutMs,
      pausedPollMs: server.pausedPollMs,
    });
    ws.binaryType = 'nodebuffer';
    ws.on('message', (data, isBinary) => this.#onMessage(data, isBinary));
    ws.on('ping', () => this.#onPing());
    ws.on('pong', () => this.#onPong());
    ws.on('close', (code, reason) => this.#onClose(code, reason.toString()));
    // This listener is never removed. Calling `drop()` during the upgrade makes `ws` emit one more error, which would
    // be thrown if it had no listener.
    ws.on('error', (error) => this.#onError(error));
  }

  get answersHeartbeat(): boolean {
    return !!this.#server;
  }

  /** False while backed up. Also false once a close frame has arrived, because `ws` then discards what we send. */
  get writable(): boolean {
    return !this.#backedUp && this.#ws.readyState === OPEN;
  }

  /**
   * Reports that the socket is open.
   * @param tcp - The underlying stream. Any bytes from it count as a sign of life, so the heartbeat does not time out
   * while a large frame is arriving.
   * @param batchesWrites - Whether to combine the writes of one tick.
   */
  open(tcp: Duplex | undefined, batchesWrites: boolean, headers?: ResponseHeaders): void {
    this.#tcp = tcp;
    if (tcp && batchesWrites) this.#batcher = new WriteBatcher(tcp);
    tcp?.on('data', (chunk: Buffer) => {
      this.#pings.bytesSincePong += chunk.length;
      this.#onActivity();
    });
    // If the remote end hangs up without a close frame, `ws` waits without limit for it to read what is still unsent.
    tcp?.on('end', () => this.#terminateAfter(this.#timeoutMs));
    this.#events.open(this.#ws.protocol, headers);
  }

  send(frame: WebSocketMessage): void {
    // `ws` has no drain event. Instead, the socket is writable again once the frame that filled it has been written.
    const fillsBuffer = !this.#backedUp && this.#ws.bufferedAmount + frame.length >= HIGH_WATER_BYTES;
    if (fillsBuffer) this.#backedUp = true;
    this.#pings.sentMessage = true;
    this.#server?.earlyFrames.onSend();
    this.#batcher?.beforeWrite();
    const onWritten = fillsBuffer ? this.#onDrained.bind(this) : undefined;
    if (this.#server && typeof frame === 'string') sendText(this.#ws, frame, onWritten);
    else this.#ws.send(frame, onWritten);
    this.#batcher?.afterWrite();
  }

  ping(): void {
    if (this.#pings.beforePing()) this.#ws.ping();
  }

  pause(): void {
    this.#reader.pause();
    if (!this.#reader.paused || !this.#tcp || !this.#server) return;
    this.#stopWatching ??= watchPausedSocket(this.#tcp, this.#reader, this.#server.pausedPollMs, this.#events.alive);
  }

  resume(): void {
    this.#stopWatching?.();
    this.#stopWatching = undefined;
    this.#reader.resume();
  }

  close(code: number, reason: string): void {
    this.#ws.close(code, reason);
    this.#server?.earlyFrames.stop();
  }

  /**
   * Destroys the socket. That happens at once, unless a close frame is being sent to explain a failure. Destroying the
   * socket then could cause a TCP reset that overtakes the close frame, and the remote end would never see the close
   * code. So the socket is given `CLOSE_GRACE_MS` to close by itself.
   */
  drop(code?: number): void {
    this.#stopWatching?.();
    this.#reader.stop();
    this.#server?.earlyFrames.stop();
    this.#batcher?.flush();
    if (code && this.#ws.readyState === OPEN) this.#sendCloseFrame(code);
    if (!this.#sendingCloseFrame) return this.#ws.terminate();
    this.#terminateAfter(CLOSE_GRACE_MS);
    // A paused socket would never read the remote end's reply to the close frame.
    this.#ws.resume?.();
  }

  #terminateAfter(delayMs: number): void {
    if (this.#ws.readyState === CLOSED) return;
    const timer = setTimeout(() => this.#ws.terminate(), delayMs).unref();
    this.#ws.on('close', () => clearTimeout(timer));
  }

  #sendCloseFrame(code: number): void {
    this.#sendingCloseFrame = true;
    this.#ws.close(code, '');
  }

  /** Version 7 of `ws` passes text as a string, and does not pass `isBinary`. */
  #onMessage(data: Buffer | string, isBinary = true): void {
    if (typeof data === 'string') return this.#reader.receive(data);
    if (isBinary) return this.#reader.receive(toOwnedBytes(data));
    // The user may have turned off the UTF-8 validation in `ws`. Invalid bytes always decode to U+FFFD, so only text
    // that contains that character needs the full check.
    const text = data.toString();
    if (!text.includes('\uFFFD') || isUtf8(data)) return this.#reader.receive(text);
    this.#reportClose({ code: INVALID_DATA, error: new Error('a text frame was not valid UTF-8') });
  }

  #onError(error: Error): void {
    const code = closeCodeOf(error);
    // If the error has a close code, `ws` has already queued a close frame with that code.
    if (code) this.#sendingCloseFrame = true;
    if (code !== TOO_BIG) return this.#reportClose({ code, error });
    const limit = this.#server ? "the server's maxPayload" : 'maxMessageBytes';
    const message = `A message was larger than ${limit}`;
    this.#reportClose({ code, error: new SocketError('MESSAGE_TOO_BIG', message, { cause: error, closeCode: code }) });
  }

  /**
   * While reading is paused because the remote end is behind with our data, only its progress is a sign of life.
   * Otherwise a client that goes on sending, but has stopped reading, would never be dropped.
   */
  #onActivity(): void {
    if (!this.#reader.paused || !this.#backedUp) this.#events.alive();
  }

  #onPing(): void {
    if (this.#pings.onPing(this.#ws.bufferedAmount)) return this.#onActivity();
    const message = `The remote end has left ${MAX_UNREAD_PONGS} pongs unread`;
    const error = new SocketError('BUFFER_FULL', message, { closeCode: POLICY_VIOLATION });
    this.#reportClose({ code: POLICY_VIOLATION, error });
  }

  #onPong(): void {
    this.#pings.onPong();
    this.#events.alive();
  }

  #onClose(code: number, reason: string): void {
    const close = this.#server ? fromClientClose(code, reason) : { code, reason };
    this.#reader.flush();
    if (!this.#server?.earlyFrames.deferClose(() => this.#reportClose(close))) this.#events.close(close);
  }

  #reportClose(close: SocketClose): void {
    this.#reader.flush();
    this.#events.close(close);
  }

  #onDrained(): void {
    this.#backedUp = false;
    this.#events.drain();
  }
}

/** Returns bytes that span their whole buffer. `ws` often passes a view into a buffer that also holds other frames. */
function toOwnedBytes(data: Buffer): Uint8Array {
  const spansBuffer = data.length > 0 && data.length === data.buffer.byteLength;
  return spansBuffer ? new Uint8Array(data.buffer) : new Uint8Array(data);
}
