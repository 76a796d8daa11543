import type { Duplex } from 'node:stream';

/** Flushing this often lets the far end work on one batch while we write the next, rather than take turns with us. */
const BATCH_MESSAGES = 16;

/** Turns the writes of one tick into few system calls, by corking the stream until the tick ends. */
export class WriteBatcher {
  readonly #tcp: Duplex;
  #batched = 0;
  #scheduled = false;

  constructor(tcp: Duplex) {
    this.#tcp = tcp;
  }

  beforeWrite(): void {
    if (this.#batched++ === 0) this.#tcp.cork();
    if (this.#scheduled) return;
    this.#scheduled = true;
    process.nextTick(this.#endTick);
  }

  afterWrite(): void {
    if (this.#batched >= BATCH_MESSAGES) this.flush();
  }

  flush(): void {
    if (!this.#batched) return;
    this.#batched = 0;
    this.#tcp.uncork();
  }

  readonly #endTick = (): void => {
    this.#scheduled = false;
    this.flush();
  };
}
