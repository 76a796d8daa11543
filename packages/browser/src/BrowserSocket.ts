import type { RawSocket, SocketEvents, WebSocketMessage, ZoneLike } from 'rx-socket-connector';
import { isHidden } from './watchPage.js';

const OPEN = 1;
const NO_CLOSE_FRAME = 1006;
/** The socket counts as backed up once this many bytes are waiting to be sent. */
const HIGH_WATER_BYTES = 2 ** 20;
/** Browsers have no drain event, so a backed-up socket is polled. */
const POLL_MS = 4;
/** Timers in a hidden tab fire about once a second, so its socket must buffer enough data to last between polls. */
const HIDDEN_HIGH_WATER_BYTES = 64 * 2 ** 20;
/** How long to wait after an `error` event for the `close` event, which carries the close code. */
const CLOSE_WAIT_MS = 100;
/**
 * Browsers allow only the close codes 1000 and 3000 to 4999. Other codes are shifted, so 1009 is sent as 4009. The
 * original code is sent as the reason, so that an accepted socket can tell this from an application's own code.
 */
const CLOSE_CODE_OFFSET = 3000;

/** The members of the standard `WebSocket` that the connector uses. */
export interface WebSocketLike {
  /** The state of the socket, which is 1 while it is open. */
  readonly readyState: number;
  /** The sub-protocol that the server selected. */
  readonly protocol: string;
  /** The number of bytes that are queued but not yet sent. */
  readonly bufferedAmount: number;
  /** How binary frames are delivered. The connector sets this to `'arraybuffer'`. */
  binaryType: string;
  /** The `open` event handler, which the connector sets. */
  onopen: unknown;
  /** The `message` event handler, which the connector sets. */
  onmessage: unknown;
  /** The `error` event handler, which the connector sets. */
  onerror: unknown;
  /** The `close` event handler, which the connector sets. */
  onclose: unknown;
  /** Sends a frame. */
  send(data: string | (ArrayBufferView & { readonly buffer: ArrayBuffer })): void;
  /** Starts the closing handshake. */
  close(code?: number, reason?: string): void;
}

/** Adapts a standard WebSocket to the connector's `RawSocket` interface. */
export class BrowserSocket implements RawSocket {
  readonly #ws: WebSocketLike;
  readonly #events: SocketEvents;
  readonly #zone: ZoneLike | undefined;
  #pollTimer: ReturnType<typeof setTimeout> | undefined;
  #closeTimer: ReturnType<typeof setTimeout> | undefined;

  constructor(ws: WebSocketLike, events: SocketEvents, zone: ZoneLike | undefined) {
    this.#ws = ws;
    this.#events = events;
    this.#zone = zone;
    ws.binaryType = 'arraybuffer';
    let opened = false;
    let failure: unknown;
    ws.onopen = (): void => {
      opened = true;
      events.open(ws.protocol);
    };
    ws.onmessage = ({ data }: { data: string | ArrayBuffer }): void =>
      events.message(typeof data === 'string' ? data : new Uint8Array(data));
    ws.onerror = ({ error }: { error?: unknown }): void => {
      failure ??= error ?? new Error('the WebSocket failed; the browser gives the reason only in its console');
      // An error always ends the socket, but some implementations fire no `close` event after it.
      if (opened) this.#closeTimer ??= setTimeout(() => events.close({ error: failure }), CLOSE_WAIT_MS);
      else events.close({ error: failure });
    };
    // Firefox and WebKit fire `error` if TCP is reset after a close frame has arrived. The frame's code is more
    // informative than that error, so the error is reported only when there was no close frame.
    ws.onclose = ({ code, reason }: { code: number; reason: string }): void =>
      events.close({ code, reason, error: code === NO_CLOSE_FRAME ? failure : undefined });
  }

  /** False while backed up. Also false while closing, because a closing WebSocket silently discards frames. */
  get writable(): boolean {
    return this.#pollTimer === undefined && this.#ws.readyState === OPEN;
  }

  /** React Native's WebSocket has no `bufferedAmount`, and so is never backed up. */
  get #backedUp(): boolean {
    const { bufferedAmount } = this.#ws;
    return bufferedAmount >= HIGH_WATER_BYTES && (bufferedAmount >= HIDDEN_HIGH_WATER_BYTES || !isHidden());
  }

  send(frame: WebSocketMessage): void {
    // The cast is safe: the connector copies binary data, so a frame is never backed by a `SharedArrayBuffer`.
    this.#ws.send(frame as Parameters<WebSocketLike['send']>[0]);
    if (this.#pollTimer !== undefined || !this.#backedUp) return;
    if (this.#zone) this.#zone.runOutsideAngular(() => this.#pollUntilDrained());
    else this.#pollUntilDrained();
  }

  close(code: number, reason: string): void {
    this.#ws.close(code, reason);
  }

  /** Browsers have no way to destroy a socket, so this closes the socket and stops listening to it. */
  drop(code?: number): void {
    const ws = this.#ws;
    clearTimeout(this.#pollTimer);
    clearTimeout(this.#closeTimer);
    ws.onopen = ws.onmessage = ws.onclose = null;
    // Closing during the upgrade fires `error`. If `WebSocketCtor` is the `ws` class, an unhandled `error` is thrown.
    ws.onerror = (): void => undefined;
    if (code) ws.close(code + CLOSE_CODE_OFFSET, `${code}`);
    else ws.close();
  }

  #pollUntilDrained(): void {
    this.#pollTimer = setTimeout(() => {
      if (this.#backedUp) return this.#pollUntilDrained();
      this.#pollTimer = undefined;
      this.#events.drain();
    }, POLL_MS);
  }
}
