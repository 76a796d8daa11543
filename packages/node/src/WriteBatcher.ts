import type { Duplex } from 'node:stream';

/**
 * Small batches let the remote end process one batch while we write the next. With a single large batch, each end
 * would sit idle while the other worked.
 */
const MAX_BATCH_MESSAGES = 16;

/** Combines writes into fewer system calls, by corking the stream until the batch is full or the tick ends. */
export class WriteBatcher {
  readonly #tcp: Duplex;
  #batchSize = 0;
  #flushScheduled = false;

  constructor(tcp: Duplex) {
    this.#tcp = tcp;
  }

  beforeWrite(): void {
    this.#batchSize++;
    if (this.#batchSize === 1) this.#tcp.cork();
    if (this.#flushScheduled) return;
    this.#flushScheduled = true;
    process.nextTick(this.#onTickEnd);
  }

  afterWrite(): void {
    if (this.#batchSize >= MAX_BATCH_MESSAGES) this.flush();
  }

  flush(): void {
    if (!this.#batchSize) return;
    this.#batchSize = 0;
    this.#tcp.uncork();
  }

  readonly #onTickEnd = (): void => {
    this.#flushScheduled = false;
    this.flush();
  };
}
