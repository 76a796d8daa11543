import type { WebSocketMessage } from 'rx-socket-connector';

/** The methods of a `ws` socket that pause and resume reading. Version 7 of `ws` has neither. */
interface Pausable {
  pause?(): void;
  resume?(): void;
}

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
  #queue: WebSocketMessage[] = [];
  #paused = false;

  constructor(ws: Pausable, deliver: (frame: WebSocketMessage) => void) {
    this.#ws = ws;
    this.#deliver = deliver;
  }

  readonly receive = (frame: WebSocketMessage): void => {
    // Just after `resume()` the queue may not be empty yet, and a new frame must not overtake the queued ones.
    if (this.#paused || this.#queue.length) this.#queue.push(frame);
    else this.#deliver(frame);
  };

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
        const frame = this.#queue[delivered];
        if (frame === undefined) break;
        this.#deliver(frame);
        delivered++;
      }
      this.#queue = this.#queue.slice(delivered);
      if (!this.#paused) this.#ws.resume?.();
    });
  }

  /** Delivers every queued frame, even while paused. Call this before reporting a close, so that no frame is lost. */
  flush(): void {
    for (const frame of this.#queue.splice(0)) this.#deliver(frame);
  }
}
