import type { RawSocket, SocketEvents, WebSocketMessage, ZoneLike } from 'rx-socket-connector';
import { isHidden } from './watchPage.js';

const OPEN = 1;
const NO_CLOSE_FRAME = 1006;
/** With this much unsent, the socket counts as backed up. */
const HIGH_WATER_BYTES = 2 ** 20;
/** Browsers have no drain event, so a backed-up socket is polled. */
const POLL_MS = 4;
/** A hidden tab polls about once a second, so its socket is given a second's worth. */
const HIDDEN_HIGH_WATER_BYTES = 64 * 2 ** 20;
/** How long an error waits for the close that should follow it, and that has the code. */
const CLOSE_WAIT_MS = 100;
/** A page may close only with 1000, or 3000 to 4999. So it sends 1009 as 4009. */
const PAGE_CODE_OFFSET = 3000;

/** The part of a standard WebSocket that is used. */
export interface WebSocketLike {
  /** 1 while open. */
  readonly readyState: number;
  /** The sub-protocol in use. */
  readonly protocol: string;
  /** How much is queued but unsent. */
  readonly bufferedAmount: number;
  /** How binary frames are delivered. The connector sets it. */
  binaryType: string;
  /** The connector sets it. */
  onopen: unknown;
  /** The connector sets it. */
  onmessage: unknown;
  /** The connector sets it. */
  onerror: unknown;
  /** The connector sets it. */
  onclose: unknown;
  /** Writes a frame. */
  send(data: string | (ArrayBufferView & { readonly buffer: ArrayBuffer })): void;
  /** Begins an orderly close. */
  close(code?: number, reason?: string): void;
}

/** One standard WebSocket. */
export class BrowserSocket implements RawSocket {
  readonly #ws: WebSocketLike;
  readonly #events: SocketEvents;
  readonly #zone: ZoneLike | undefined;
  #poll: ReturnType<typeof setTimeout> | undefined;
  #closeWait: ReturnType<typeof setTimeout> | undefined;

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
      // An error is always fatal, and some implementations follow it with no close.
      if (opened) this.#closeWait ??= setTimeout(() => events.close({ error: failure }), CLOSE_WAIT_MS);
      else events.close({ error: failure });
    };
    // Firefox and WebKit raise an error if TCP is reset after a close frame, whose code then says more.
    ws.onclose = ({ code, reason }: { code: number; reason: string }): void =>
      events.close({ code, reason, error: code === NO_CLOSE_FRAME ? failure : undefined });
  }

  /** A closing WebSocket discards what it is given. */
  get writable(): boolean {
    return this.#poll === undefined && this.#ws.readyState === OPEN;
  }

  /** React Native's WebSocket has no `bufferedAmount`, and so is never backed up. */
  get #backedUp(): boolean {
    const { bufferedAmount } = this.#ws;
    return bufferedAmount >= HIGH_WATER_BYTES && (bufferedAmount >= HIDDEN_HIGH_WATER_BYTES || !isHidden());
  }

  send(frame: WebSocketMessage): void {
    // The connector's bytes are its own copy, and so never in shared memory.
    this.#ws.send(frame as Parameters<WebSocketLike['send']>[0]);
    if (this.#poll !== undefined || !this.#backedUp) return;
    if (this.#zone) this.#zone.runOutsideAngular(() => this.#awaitDrain());
    else this.#awaitDrain();
  }

  close(code: number, reason: string): void {
    this.#ws.close(code, reason);
  }

  /** A page cannot destroy a socket: the most it can do is close it and stop listening. */
  drop(code?: number): void {
    const ws = this.#ws;
    clearTimeout(this.#poll);
    clearTimeout(this.#closeWait);
    ws.onopen = ws.onmessage = ws.onclose = null;
    // Closing during the upgrade raises an error, which `ws` throws if nobody listens.
    ws.onerror = (): void => undefined;
    if (code) ws.close(code + PAGE_CODE_OFFSET);
    else ws.close();
  }

  #awaitDrain(): void {
    this.#poll = setTimeout(() => {
      if (this.#backedUp) return this.#awaitDrain();
      this.#poll = undefined;
      this.#events.drain();
    }, POLL_MS);
  }
}
