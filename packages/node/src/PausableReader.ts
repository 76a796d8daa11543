import type { WebSocketMessage } from 'rx-socket-connector';

/** The part of a `ws` socket that stops its reading. `ws` 7 has neither method. */
interface Pausable {
  pause?(): void;
  resume?(): void;
}

/** Stops and starts a socket's frames. `ws` finishes the chunk that it has read, so what is left of that waits here. */
export class ReadGate {
  readonly #ws: Pausable;
  readonly #deliver: (frame: WebSocketMessage) => void;
  #held: WebSocketMessage[] = [];
  #paused = false;

  constructor(ws: Pausable, deliver: (frame: WebSocketMessage) => void) {
    this.#ws = ws;
    this.#deliver = deliver;
  }

  readonly receive = (frame: WebSocketMessage): void => {
    if (this.#paused || this.#held.length) this.#held.push(frame);
    else this.#deliver(frame);
  };

  pause(): void {
    if (!this.#ws.pause) return;
    this.#paused = true;
    this.#ws.pause();
  }

  /** The frames follow outside the caller's turn, so that each is dealt with in full, and may pause us again. */
  resume(): void {
    this.#paused = false;
    process.nextTick(() => {
      let delivered = 0;
      for (let frame; !this.#paused && (frame = this.#held[delivered]) !== undefined; delivered++) this.#deliver(frame);
      this.#held = this.#held.slice(delivered);
      if (!this.#paused) this.#ws.resume?.();
    });
  }

  /** For the close, which must come after every frame. */
  flush(): void {
    for (const frame of this.#held.splice(0)) this.#deliver(frame);
  }
}
