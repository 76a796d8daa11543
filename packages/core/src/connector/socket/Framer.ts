// Each time a frame arrives, `messageLength` scans the unfinished message from its start. For a large message in tiny
// frames that would take quadratic time. So scanning has a budget, in bytes: it starts at `INITIAL_SCAN_BUDGET`, and
// grows by `SCAN_BUDGET_PER_BYTE` for each byte received. When the budget is spent, frames are collected and scanned
// together after a delay, at a rate of `SCAN_BUDGET_PER_MS`.
import { checkNumber } from '../../support/checks.js';
import { Timer } from '../../support/Timer.js';
import { decodeUtf8, encodeUtf8 } from '../../support/utf8.js';
import { wrapError } from '../definitions/errors.js';
import type { Settings } from '../definitions/settings.js';
import type { SocketError } from '../definitions/SocketError.js';
import type { WebSocketMessage } from '../definitions/types.js';

const INITIAL_SCAN_BUDGET = 2 ** 24;
const SCAN_BUDGET_PER_BYTE = 256;
const SCAN_BUDGET_PER_MS = 2 ** 15;

interface FramerCallbacks {
  onMessage(message: WebSocketMessage): void;
  onTooBig(): void;
  onError(error: SocketError): void;
}

/** Implements the `messageLength` option: it treats a socket's frames as a byte stream, and cuts that into messages. */
export class Framer {
  readonly #messageLength: (bytes: Uint8Array) => number;
  readonly #maxMessageBytes: number;
  readonly #callbacks: FramerCallbacks;
  readonly #delayedScan: Timer;
  /** The unread bytes are those from `#start` to `#end`. The buffer doubles when it is full. */
  #buffer: Uint8Array = new Uint8Array();
  #start = 0;
  #end = 0;
  /**
   * The distance from `#start` to the end of the last binary frame. While it is positive, messages are delivered as
   * bytes.
   */
  #binaryBytes = 0;
  #scanBudget = INITIAL_SCAN_BUDGET;
  #stopped = false;

  constructor(messageLength: (bytes: Uint8Array) => number, settings: Settings, callbacks: FramerCallbacks) {
    this.#messageLength = messageLength;
    this.#maxMessageBytes = settings.maxMessageBytes;
    this.#callbacks = callbacks;
    this.#delayedScan = new Timer(settings.zone);
  }

  get #unreadBytes(): number {
    return this.#end - this.#start;
  }

  push(frame: WebSocketMessage): void {
    const isText = typeof frame === 'string';
    // Complete text messages must be delivered as text before a binary frame joins the buffer.
    if (!isText && this.#binaryBytes <= 0) this.flush();
    if (this.#stopped) return;
    const bytes = isText ? encodeUtf8(frame) : frame;
    if (bytes.length > this.#maxMessageBytes) return this.#callbacks.onTooBig();
    this.#append(bytes);
    if (!isText) this.#binaryBytes = this.#unreadBytes;
    this.#scanBudget += bytes.length * SCAN_BUDGET_PER_BYTE;
    const mayScanNow = this.#scanBudget >= this.#unreadBytes && !this.#delayedScan.running;
    if (mayScanNow || this.#unreadBytes > this.#maxMessageBytes) this.#scan();
    else if (!this.#delayedScan.running) this.#scanLater();
  }

  /** Runs the delayed scan now, if one is scheduled. */
  flush(): void {
    if (this.#delayedScan.running) this.#scan();
  }

  stop(): void {
    this.#stopped = true;
    this.#delayedScan.stop();
  }

  #scanLater(): void {
    const overspent = Math.max(0, -this.#scanBudget);
    this.#scanBudget += overspent;
    this.#delayedScan.start(overspent / SCAN_BUDGET_PER_MS, () => this.#scan());
  }

  #append(bytes: Uint8Array): void {
    if (this.#end + bytes.length > this.#buffer.length) {
      const grown = new Uint8Array(this.#unreadBytes * 2 + bytes.length);
      grown.set(this.#buffer.subarray(this.#start, this.#end));
      this.#replaceBuffer(grown, this.#unreadBytes);
    }
    this.#buffer.set(bytes, this.#end);
    this.#end += bytes.length;
  }

  #replaceBuffer(buffer: Uint8Array, unreadBytes: number): void {
    this.#buffer = buffer;
    this.#start = 0;
    this.#end = unreadBytes;
  }

  #scan(): void {
    this.#delayedScan.stop();
    while (this.#unreadBytes && !this.#stopped) {
      const message = this.#takeMessage();
      if (message === undefined) return;
      this.#callbacks.onMessage(message);
    }
    // Free the buffer, or one large message would keep it large for the life of the socket.
    this.#replaceBuffer(new Uint8Array(), 0);
  }

  #takeMessage(): WebSocketMessage | undefined {
    const messageLength = this.#messageLength;
    const unread = this.#buffer.subarray(this.#start, this.#end);
    try {
      const length = checkNumber('its result', messageLength(unread), 0, true);
      if ((length || unread.length) > this.#maxMessageBytes) {
        this.#callbacks.onTooBig();
      } else if (!length || length > unread.length) {
        this.#scanBudget -= unread.length;
      } else {
        const message = this.#binaryBytes > 0 ? unread.slice(0, length) : decodeUtf8(unread.subarray(0, length));
        this.#start += length;
        this.#binaryBytes -= length;
        return message;
      }
    } catch (error) {
      this.#callbacks.onError(wrapError('DECODE_FAILED', 'messageLength failed', error));
    }
    return undefined;
  }
}
