import type { RawSocket, SocketEvents, WebSocketMessage, ZoneLike } from 'rx-socket-connector';

const OPEN = 1;
/** With this much unsent, the socket counts as backed up. */
const HIGH_WATER_BYTES = 2 ** 20;
/** Browsers have no drain event, so a backed-up socket is polled. */
const POLL_MS = 4;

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
  send(data: string | ArrayBufferView): void;
  /** Begins an orderly close. */
  close(code?: number, reason?: string): void;
}

/** One standard WebSocket. */
export class BrowserSocket implements RawSocket {
  readonly #ws: WebSocketLike;
  readonly #events: SocketEvents;
  readonly #zone: ZoneLike | undefined;
  #poll: ReturnType<typeof setTimeout> | undefined;

  constructor(ws: WebSocketLike, events: SocketEvents, zone: ZoneLike | undefined) {
    this.#ws = ws;
    this.#events = events;
    this.#zone = zone;
    ws.binaryType = 'arraybuffer';
    ws.onopen = (): void => events.open(ws.protocol);
    ws.onmessage = ({ data }: { data: string | ArrayBuffer }): void =>
      events.message(typeof data === 'string' ? data : new Uint8Array(data));
    // An error is always fatal, and some implementations follow it with no close.
    ws.onerror = ({ error }: { error?: unknown }): void =>
      events.close({
        error: error ?? new Error('the WebSocket failed; the browser gives the reason only in its console'),
      });
    ws.onclose = ({ code, reason }: { code: number; reason: string }): void => events.close({ code, reason });
  }

  /** A closing WebSocket discards what it is given. */
  get writable(): boolean {
    return this.#poll === undefined && this.#ws.readyState === OPEN;
  }

  send(frame: WebSocketMessage): void {
    this.#ws.send(frame);
    if (this.#poll !== undefined || this.#ws.bufferedAmount < HIGH_WATER_BYTES) return;
    if (this.#zone) this.#zone.runOutsideAngular(() => this.#awaitDrain());
    else this.#awaitDrain();
  }

  close(code: number, reason: string): void {
    this.#ws.close(code, reason);
  }

  /** A page cannot destroy a socket: the most it can do is close it and stop listening. */
  drop(): void {
    const ws = this.#ws;
    clearTimeout(this.#poll);
    ws.onopen = ws.onmessage = ws.onclose = null;
    // Closing during the upgrade raises an error, which `ws` throws if nobody listens.
    ws.onerror = (): void => undefined;
    ws.close();
  }

  #awaitDrain(): void {
    this.#poll = setTimeout(() => {
      if (this.#ws.bufferedAmount >= HIGH_WATER_BYTES) return this.#awaitDrain();
      this.#poll = undefined;
      this.#events.drain();
    }, POLL_MS);
  }
}
