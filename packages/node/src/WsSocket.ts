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
import { PausableReader } from './PausableReader.js';
import { sendText } from './sendText.js';
import { WriteBatcher } from './WriteBatcher.js';

const OPEN = 1;
const INVALID_DATA = 1007;
const TOO_BIG = 1009;
/** The socket counts as backed up once this many bytes are waiting to be sent. */
const HIGH_WATER_BYTES = 2 ** 20;
/** `ws` answers every ping, so a remote end that pings but never reads would fill our memory with unsent pongs. */
const MAX_UNREAD_PONGS = 16_384;
/** How long a failed socket is kept alive so that its close frame can reach the remote end. */
const CLOSE_GRACE_MS = 1000;

/** The members of a `ws` WebSocket that the connector uses, declared here so that you do not need `@types/ws`. */
export interface WsLike {
  /** The state of the socket, which is 1 while it is open. */
  readonly readyState: number;
  /** The sub-protocol that the server selected. */
  readonly protocol: string;
  /** The number of bytes that are queued but not yet sent. */
  readonly bufferedAmount: number;
  /** How binary frames are delivered. The connector sets this to `'nodebuffer'`. */
  binaryType: string;
  /** Sends a frame, and calls `onWritten` once the frame has been written out. */
  send(data: string | Uint8Array, onWritten?: () => void): void;
  /** Sends a protocol ping. */
  ping(): void;
  /** Starts the closing handshake. */
  close(code: number, reason: string): void;
  /** Stops reading from the socket. */
  pause?(): void;
  /** Resumes reading from the socket. */
  resume?(): void;
  /** Destroys the socket without a closing handshake. */
  terminate(): void;
  /** Adds a listener for incoming messages. */
  on(event: 'message', listener: (data: Buffer, isBinary: boolean) => void): unknown;
  /** Adds a listener that is called when the socket has closed. */
  on(event: 'close', listener: (code: number, reason: Buffer) => void): unknown;
  /** Adds a listener for errors. */
  on(event: 'error', listener: (error: Error) => void): unknown;
  /** Adds a listener for protocol pings or pongs. */
  on(event: 'ping' | 'pong', listener: () => void): unknown;
}

/** Adapts a `ws` socket, on the client or the server, to the connector's `RawSocket` interface. */
export class WsSocket implements RawSocket {
  readonly #isServer: boolean;
  readonly #ws: WsLike;
  readonly #events: SocketEvents;
  readonly #reader: PausableReader;
  #batcher: WriteBatcher | undefined;
  #backedUp = false;
  /** The socket has failed, and we or `ws` have queued a close frame that gives the remote end the reason. */
  #sendingCloseFrame = false;
  #unreadPongs = 0;
  #bufferedAtLastPing = 0;

  constructor(ws: WsLike, events: SocketEvents, end: 'client' | 'server') {
    this.#isServer = end === 'server';
    this.#ws = ws;
    this.#events = events;
    this.#reader = new PausableReader(ws, events.message);
    ws.binaryType = 'nodebuffer';
    ws.on('message', (data, isBinary) => this.#onMessage(data, isBinary));
    ws.on('ping', () => this.#onPing());
    ws.on('pong', events.alive);
    ws.on('close', (code, reason) => this.#reportClose({ code, reason: reason.toString() }));
    // This listener is never removed. Calling `drop()` during the upgrade makes `ws` emit one more error, which would
    // be thrown if it had no listener.
    ws.on('error', (error) => this.#onError(error));
  }

  get answersHeartbeat(): boolean {
    return this.#isServer;
  }

  /** False while backed up. Also false once a close frame has arrived, because `ws` then discards what we send. */
  get writable(): boolean {
    return !this.#backedUp && this.#ws.readyState === OPEN;
  }

  /**
   * Reports that the socket is open.
   * @param tcp - The underlying stream. If it is given, writes are batched, and any incoming bytes count as a sign of
   * life, so the heartbeat does not time out while a large frame is arriving.
   */
  open(tcp: Duplex | undefined, headers?: ResponseHeaders): void {
    this.#batcher = tcp && new WriteBatcher(tcp);
    tcp?.on('data', this.#events.alive);
    this.#events.open(this.#ws.protocol, headers);
  }

  send(frame: WebSocketMessage): void {
    // `ws` has no drain event. Instead, the socket is writable again once the frame that filled it has been written.
    const fillsBuffer = !this.#backedUp && this.#ws.bufferedAmount + frame.length >= HIGH_WATER_BYTES;
    if (fillsBuffer) this.#backedUp = true;
    this.#batcher?.beforeWrite();
    const onWritten = fillsBuffer ? this.#onDrained.bind(this) : undefined;
    if (this.#isServer && typeof frame === 'string') sendText(this.#ws, frame, onWritten);
    else this.#ws.send(frame, onWritten);
    this.#batcher?.afterWrite();
  }

  ping(): void {
    this.#ws.ping();
  }

  pause(): void {
    this.#reader.pause();
  }

  resume(): void {
    this.#reader.resume();
  }

  close(code: number, reason: string): void {
    this.#ws.close(code, reason);
  }

  /**
   * Destroys the socket. That happens at once, unless a close frame is being sent to explain a failure. Destroying the
   * socket then could cause a TCP reset that overtakes the close frame, and the remote end would never see the close
   * code. So the socket is given `CLOSE_GRACE_MS` to close by itself.
   */
  drop(code?: number): void {
    this.#batcher?.flush();
    if (code && this.#ws.readyState === OPEN) this.#sendCloseFrame(code);
    if (!this.#sendingCloseFrame) return this.#ws.terminate();
    const timer = setTimeout(() => this.#ws.terminate(), CLOSE_GRACE_MS).unref();
    this.#ws.on('close', () => clearTimeout(timer));
    // A paused socket would never read the remote end's reply to the close frame.
    this.#ws.resume?.();
  }

  #sendCloseFrame(code: number): void {
    this.#sendingCloseFrame = true;
    this.#ws.close(code, '');
  }

  /** Version 7 of `ws` passes text as a string, and does not pass `isBinary`. */
  #onMessage(data: Buffer | string, isBinary = true): void {
    if (typeof data === 'string') return this.#reader.receive(data);
    if (isBinary) return this.#reader.receive(toOwnedBytes(data));
    // Our client sockets turn off the UTF-8 validation in `ws`, so text is validated here. Invalid bytes always decode
    // to U+FFFD, so only text that contains that character needs the full check.
    const text = data.toString();
    if (!text.includes('\uFFFD') || isUtf8(data)) return this.#reader.receive(text);
    this.#sendCloseFrame(INVALID_DATA);
    this.#reportClose({ code: INVALID_DATA, error: new Error('a text frame was not valid UTF-8') });
  }

  #onError(error: Error): void {
    const code = closeCodeOf(error);
    // If the error has a close code, `ws` has already queued a close frame with that code.
    if (code) this.#sendingCloseFrame = true;
    if (code !== TOO_BIG) return this.#reportClose({ code, error });
    const limit = this.#isServer ? "the server's maxPayload" : 'maxMessageBytes';
    const message = `A message was larger than ${limit}`;
    this.#reportClose({ code, error: new SocketError('MESSAGE_TOO_BIG', message, { cause: error, closeCode: code }) });
  }

  /** Counts the consecutive pings at which the amount of unsent data has grown, as an estimate of the unread pongs. */
  #onPing(): void {
    const buffered = this.#ws.bufferedAmount;
    this.#unreadPongs = buffered > this.#bufferedAtLastPing ? this.#unreadPongs + 1 : 0;
    this.#bufferedAtLastPing = buffered;
    if (this.#unreadPongs <= MAX_UNREAD_PONGS) return this.#events.alive();
    this.#reportClose({
      error: new SocketError('BUFFER_FULL', `The remote end has left ${MAX_UNREAD_PONGS} pongs unread`),
    });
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

/** Returns the close code that `ws` sent for this error, if any. `ws` stores it under a symbol that is not exported. */
function closeCodeOf(error: Error): number | undefined {
  const key = Object.getOwnPropertySymbols(error).find(({ description }) => description === 'status-code');
  return key && Number(Reflect.get(error, key));
}

/** Returns bytes that span their whole buffer. `ws` often passes a view into a buffer that also holds other frames. */
function toOwnedBytes(data: Buffer): Uint8Array {
  const spansBuffer = data.length > 0 && data.length === data.buffer.byteLength;
  return spansBuffer ? new Uint8Array(data.buffer) : new Uint8Array(data);
}
