import type { ChannelPort } from '../election/index.js';
import { isRecord } from '../support/checks.js';
import { nextMicrotask } from '../support/promises.js';
import { runGuarded } from '../support/runGuarded.js';
import { decodeBatch, encodeBatch } from './protocol.js';

/** One end of the channel between a follower and the leader. Messages that are posted in one tick travel as a batch. */
export class Pipe<Out, In> {
  readonly #port: ChannelPort;
  #batch: Out[] = [];
  #closed = false;

  constructor(port: ChannelPort, onMessage: (message: In, postedAt: unknown) => void) {
    this.#port = port;
    port.onmessage = ({ data }): void => {
      const batch = decodeBatch(data);
      if (!batch) return;
      for (const message of batch.messages) {
        // The channel has a random name and only the other end posts to it, so its messages are not checked further.
        if (!this.#closed && isRecord(message)) runGuarded(() => onMessage(message as In, batch.postedAt));
      }
    };
  }

  post(message: Out): void {
    if (this.#closed) return;
    this.#batch.push(message);
    if (this.#batch.length === 1) nextMicrotask(() => this.flush());
  }

  /** Posts the current batch now. */
  flush(): void {
    const messages = this.#batch;
    this.#batch = [];
    if (messages.length && !this.#closed) this.#port.postMessage(encodeBatch(messages, Date.now()));
  }

  /** Messages that have not been flushed are discarded. */
  close(): void {
    this.#closed = true;
    this.#port.close();
  }
}

/** Two ports that are connected in memory. They replace a BroadcastChannel between the leader and its own tab. */
export function createLocalPorts(): [ChannelPort, ChannelPort] {
  const first: ChannelPort = createPortTo(() => second);
  const second: ChannelPort = createPortTo(() => first);
  return [first, second];
}

function createPortTo(otherPort: () => ChannelPort): ChannelPort {
  return {
    onmessage: null,
    postMessage: (data) => nextMicrotask(() => otherPort().onmessage?.({ data })),
    close(): void {
      this.onmessage = null;
    },
  };
}
