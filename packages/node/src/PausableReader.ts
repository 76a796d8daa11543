import type { WebSocketMessage } from 'rx-socket-connector';

/** The queue counts as full at this many frames, or this many characters or bytes. */
const FULL_FRAMES = 16_384;
const FULL_LENGTH = 2 ** 20;

/** The methods of a `ws` socket that pause and resume reading. Version 7 of `ws` has neither. */
interface Pausable {
  pause?(): void;
  resume?(): void;
}

/** A frame, or a function that delivers a frame which the connector has already inspected. */
type Entry = WebSocketMessage | (() => void);

/**
 * Pauses and resumes the delivery of a socket's frames, keeping them in order.
 *
 * The connector pauses an accepted socket when too many responses are waiting to be sent. Pausing `ws` is not enough,
 * because `ws` still emits every frame in the chunk that it has already read. Those frames could be requests whose
 * responses would overflow the send buffer, so they are queued here until reading resumes.
 */
export class PausableReader {
  readonly #ws: Pausable;
  readonly #deliver: (frame: WebSocketMessage) => void;
  #queue: Entry[] = [];
  #queuedLength = 0;
  #paused = false;
  #stopped = false;

  constructor(ws: Pausable, deliver: (frame: WebSocketMessage) => void) {
    this.#ws = ws;
    this.#deliver = deliver;
  }

  get paused(): boolean {
    return this.#paused;
  }

  /** Whether so much is queued that nothing more should be read from a paused socket. */
  get isFull(): boolean {
    return this.#queue.length >= FULL_FRAMES || this.#queuedLength >= FULL_LENGTH;
  }

  receive(frame: WebSocketMessage): void {
    // Just after `resume()` the queue may not be empty yet, and a new frame must not overtake the queued ones.
    if (!this.#paused && !this.#queue.length) return this.#deliver(frame);
    if (this.#stopped) return;
    this.#queue.push(frame);
    this.#queuedLength += frame.length;
  }

  /** Puts deliveries at the front of the queue. They, and all later frames, wait for `resume()`. */
  prepend(deliveries: (() => void)[]): void {
    this.#queue = [...deliveries, ...this.#queue];
  }

  pause(): void {
    // If the socket cannot be paused, the queue would grow without limit.
    if (!this.#ws.pause) return;
    this.#paused = true;
    this.#ws.pause();
  }

  /**
   * Delivers the queued frames in the next tick, not inside this call. That way the connector handles each frame
   * completely before the next is delivered, and can pause again partway through the queue.
   */
  resume(): void {
    this.#paused = false;
    process.nextTick(() => {
      let delivered = 0;
      while (!this.#paused) {
        const entry = this.#queue[delivered];
        if (entry === undefined) break;
        this.#deliverEntry(entry);
        delivered++;
      }
      this.#queue = this.#queue.slice(delivered);
      if (!this.#paused) this.#ws.resume?.();
    });
  }

  /** Delivers every queued frame, even while paused. Call this before reporting a close, so that no frame is lost. */
  flush(): void {
    for (const entry of this.#queue.splice(0)) this.#deliverEntry(entry);
  }

  /** Discards the queue, and queues nothing more. A failed socket is still read for a moment, until it has closed. */
  stop(): void {
    this.#stopped = true;
    this.#queue = [];
  }

  #deliverEntry(entry: Entry): void {
    if (typeof entry === 'function') return entry();
    this.#queuedLength -= entry.length;
    this.#deliver(entry);
  }
}
