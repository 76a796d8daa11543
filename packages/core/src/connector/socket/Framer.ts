import { checkNumber } from '../../support/checks.js';
import { Timer } from '../../support/Timer.js';
import { toBytes, toText } from '../../support/utf8.js';
import { wrapError } from '../definitions/errors.js';
import type { Settings } from '../definitions/settings.js';
import type { SocketError } from '../definitions/SocketError.js';
import type { WebSocketMessage } from '../definitions/types.js';

/** `messageLength` is given an unfinished message afresh for each frame: at most this often for each of its bytes. */
const MOST_REREADS = 256;
const FREE_REREADING = 2 ** 24;
/** Past that it is given no more than this many bytes a millisecond, however slowly the frames come. */
const REREADING_PER_MS = 2 ** 15;

/** Where a splitter's messages go. */
export interface SplitterHost {
  message(message: WebSocketMessage): void;
  tooBig(): void;
  fail(error: SocketError): void;
}

/** Cuts one socket's frames into the messages of a protocol that is a stream of bytes. */
export class Framer {
  readonly #messageLength: (bytes: Uint8Array) => number;
  readonly #limit: number;
  readonly #host: SplitterHost;
  readonly #later: Timer;
  /** What waits is between the two offsets. It is copied only when it has outgrown its room, which then doubles. */
  #bytes: Uint8Array = new Uint8Array();
  #start = 0;
  #end = 0;
  /** How many of the waiting bytes it takes to get past the last that came as binary. */
  #binary = 0;
  #rereading = FREE_REREADING;
  #stopped = false;

  constructor(messageLength: (bytes: Uint8Array) => number, { maxMessageBytes, zone }: Settings, host: SplitterHost) {
    this.#messageLength = messageLength;
    this.#limit = maxMessageBytes;
    this.#host = host;
    this.#later = new Timer(zone);
  }

  get #size(): number {
    return this.#end - this.#start;
  }

  push(frame: WebSocketMessage): void {
    const isText = typeof frame === 'string';
    if (!isText && this.#binary <= 0) this.catchUp();
    if (this.#stopped) return;
    const bytes = isText ? toBytes(frame) : frame;
    if (bytes.length > this.#limit) return this.#host.tooBig();
    this.#append(bytes);
    if (!isText) this.#binary = this.#size;
    this.#rereading += bytes.length * MOST_REREADS;
    // A large message in tiny frames would take quadratic time, so past a point its frames are gathered first.
    const mayRead = this.#rereading >= this.#size && !this.#later.running;
    if (mayRead || this.#size > this.#limit) this.#split();
    else if (!this.#later.running) this.#splitLater();
  }

  /** Splits what has been gathered, if anything has. */
  catchUp(): void {
    if (this.#later.running) this.#split();
  }

  stop(): void {
    this.#stopped = true;
    this.#later.stop();
  }

  /** The wait pays for what has been read beyond the allowance. */
  #splitLater(): void {
    const debt = Math.max(0, -this.#rereading);
    this.#rereading += debt;
    this.#later.start(debt / REREADING_PER_MS, () => this.#split());
  }

  #append(bytes: Uint8Array): void {
    if (this.#end + bytes.length > this.#bytes.length) {
      const size = this.#size;
      const grown = new Uint8Array(size * 2 + bytes.length);
      grown.set(this.#bytes.subarray(this.#start, this.#end));
      [this.#bytes, this.#start, this.#end] = [grown, 0, size];
    }
    this.#bytes.set(bytes, this.#end);
    this.#end += bytes.length;
  }

  #split(): void {
    this.#later.stop();
    while (this.#size && !this.#stopped) {
      const message = this.#next();
      if (message === undefined) return;
      this.#host.message(message);
    }
    // One large message must not keep its room for the life of the socket.
    [this.#bytes, this.#start, this.#end] = [new Uint8Array(), 0, 0];
  }

  #next(): WebSocketMessage | undefined {
    const messageLength = this.#messageLength;
    const waiting = this.#bytes.subarray(this.#start, this.#end);
    try {
      const length = checkNumber('its result', messageLength(waiting), 0, true);
      if ((length || waiting.length) > this.#limit) this.#host.tooBig();
      else if (!length || length > waiting.length) this.#rereading -= waiting.length;
      else {
        const message = this.#binary > 0 ? waiting.slice(0, length) : toText(waiting.subarray(0, length));
        this.#start += length;
        this.#binary -= length;
        return message;
      }
    } catch (error) {
      this.#host.fail(wrapError('DECODE_FAILED', 'messageLength failed', error));
    }
    return undefined;
  }
}
