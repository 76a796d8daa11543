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
import { ReadGate } from './PausableReader.js';
import { sendText } from './sendText.js';
import { WriteBatcher } from './WriteBatcher.js';

const OPEN = 1;
const INVALID_DATA = 1007;
const TOO_BIG = 1009;
/** With this much unsent, the socket counts as backed up. */
const HIGH_WATER_BYTES = 2 ** 20;
/** `ws` answers each ping by itself, whether or not the far end reads. */
const MOST_UNREAD_PONGS = 16_384;
/** How long a socket that we have failed may take to say why. */
const TELLING_MS = 1000;

/** The part of a `ws` WebSocket that is used, so that users need not install its types. */
export interface WsLike {
  /** 1 while open. */
  readonly readyState: number;
  /** The sub-protocol in use. */
  readonly protocol: string;
  /** How much is queued but unsent. */
  readonly bufferedAmount: number;
  /** How binary frames are delivered. The connector sets it. */
  binaryType: string;
  /** Writes a frame. */
  send(data: string | Uint8Array, onWritten?: () => void): void;
  /** Sends a protocol ping. */
  ping(): void;
  /** Begins an orderly close. */
  close(code: number, reason: string): void;
  /** Stops reading. */
  pause?(): void;
  /** Reads again. */
  resume?(): void;
  /** Destroys the socket. */
  terminate(): void;
  /** Listens for frames. */
  on(event: 'message', listener: (data: Buffer, isBinary: boolean) => void): unknown;
  /** Listens for the close. */
  on(event: 'close', listener: (code: number, reason: Buffer) => void): unknown;
  /** Listens for failures. */
  on(event: 'error', listener: (error: Error) => void): unknown;
  /** Listens for control frames. */
  on(event: 'ping' | 'pong', listener: () => void): unknown;
}

/** One `ws` socket, at the client's end or the server's. */
export class WsSocket implements RawSocket {
  readonly answersHeartbeat: boolean;
  readonly #ws: WsLike;
  readonly #events: SocketEvents;
  readonly #gate: ReadGate;
  #batcher: WriteBatcher | undefined;
  #backedUp = false;
  /** A close frame that says why we failed the socket is on its way. */
  #telling = false;
  #unreadPongs = 0;
  #bufferedAtPing = 0;

  constructor(ws: WsLike, events: SocketEvents, end: 'client' | 'server') {
    this.answersHeartbeat = end === 'server';
    this.#ws = ws;
    this.#events = events;
    this.#gate = new ReadGate(ws, events.message);
    ws.binaryType = 'nodebuffer';
    ws.on('message', (data, isBinary) => this.#receive(data, isBinary));
    ws.on('ping', () => this.#pinged());
    ws.on('pong', events.alive);
    ws.on('close', (code, reason) => this.#closed({ code, reason: reason.toString() }));
    // This listener stays after `drop()`, which makes `ws` raise one more error if the upgrade is pending.
    ws.on('error', (error) => this.#failed(error));
  }

  /** Once the far end's close frame has come, `ws` discards what it is given. */
  get writable(): boolean {
    return !this.#backedUp && this.#ws.readyState === OPEN;
  }

  /** Reports the socket open. With the stream under it, writes are batched, and part of a frame proves life. */
  open(tcp: Duplex | undefined, headers?: ResponseHeaders): void {
    this.#batcher = tcp && new WriteBatcher(tcp);
    tcp?.on('data', this.#events.alive);
    this.#events.open(this.#ws.protocol, headers);
  }

  send(frame: WebSocketMessage): void {
    const fills = !this.#backedUp && this.#ws.bufferedAmount + frame.length >= HIGH_WATER_BYTES;
    if (fills) this.#backedUp = true;
    this.#batcher?.beforeWrite();
    const onWritten = fills ? this.#drained.bind(this) : undefined;
    if (this.answersHeartbeat && typeof frame === 'string') sendText(this.#ws, frame, onWritten);
    else this.#ws.send(frame, onWritten);
    this.#batcher?.afterWrite();
  }

  ping(): void {
    this.#ws.ping();
  }

  pause(): void {
    this.#gate.pause();
  }

  resume(): void {
    this.#gate.resume();
  }

  close(code: number, reason: string): void {
    this.#ws.close(code, reason);
  }

  /** A socket that is telling the far end why it failed is given a moment: a TCP reset would overtake the close frame. */
  drop(code?: number): void {
    this.#batcher?.flush();
    if (code && this.#ws.readyState === OPEN) this.#tell(code);
    if (!this.#telling) return this.#ws.terminate();
    const patience = setTimeout(() => this.#ws.terminate(), TELLING_MS).unref();
    this.#ws.on('close', () => clearTimeout(patience));
    this.#ws.resume?.();
  }

  #tell(code: number): void {
    this.#telling = true;
    this.#ws.close(code, '');
  }

  /** `ws` 7 gives text as a string, and no `isBinary`. */
  #receive(data: Buffer | string, isBinary = true): void {
    if (typeof data === 'string') return this.#gate.receive(data);
    if (isBinary) return this.#gate.receive(ownBytes(data));
    // Invalid UTF-8 decodes to U+FFFD, so only text that holds one needs the check that our dials ask `ws` to skip.
    const text = data.toString();
    if (!text.includes('\uFFFD') || isUtf8(data)) return this.#gate.receive(text);
    this.#tell(INVALID_DATA);
    this.#closed({ code: INVALID_DATA, error: new Error('a text frame was not valid UTF-8') });
  }

  #failed(error: Error): void {
    const code = closeCodeOf(error);
    if (code) this.#telling = true;
    if (code !== TOO_BIG) return this.#closed({ code, error });
    const message = `A message was larger than ${this.answersHeartbeat ? "the server's maxPayload" : 'maxMessageBytes'}`;
    this.#closed({ code, error: new SocketError('MESSAGE_TOO_BIG', message, { cause: error, closeCode: code }) });
  }

  #pinged(): void {
    const buffered = this.#ws.bufferedAmount;
    this.#unreadPongs = buffered > this.#bufferedAtPing ? this.#unreadPongs + 1 : 0;
    this.#bufferedAtPing = buffered;
    if (this.#unreadPongs <= MOST_UNREAD_PONGS) return this.#events.alive();
    this.#closed({ error: new SocketError('BUFFER_FULL', `The far end has left ${MOST_UNREAD_PONGS} pongs unread`) });
  }

  #closed(close: SocketClose): void {
    this.#gate.flush();
    this.#events.close(close);
  }

  #drained(): void {
    this.#backedUp = false;
    this.#events.drain();
  }
}

/** The code with which `ws` has failed the socket for this error. It keeps that under a symbol that it does not export. */
function closeCodeOf(error: Error): number | undefined {
  const key = Object.getOwnPropertySymbols(error).find(({ description }) => description === 'status-code');
  return key && Number(Reflect.get(error, key));
}

/** `ws` hands out views into larger buffers, which also hold other frames. */
function ownBytes(data: Buffer): Uint8Array {
  return data.length && data.length === data.buffer.byteLength ? new Uint8Array(data.buffer) : new Uint8Array(data);
}
