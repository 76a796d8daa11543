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

  /** Like `flush()`. If the other end is in this tab, it also gets the batch before this returns. */
  deliverNow(): void {
    this.flush();
    if (this.#port instanceof LocalPort) this.#port.deliverNow();
  }

  /** Messages that have not been flushed are discarded. */
  close(): void {
    this.#closed = true;
    this.#port.close();
  }
}

/** One end of a channel in memory. A message arrives in a microtask, unless `deliverNow()` is called first. */
export class LocalPort implements ChannelPort {
  onmessage: ChannelPort['onmessage'] = null;
  readonly #otherPort: () => ChannelPort;
  readonly #outgoing: unknown[] = [];

  constructor(otherPort: () => ChannelPort) {
    this.#otherPort = otherPort;
  }

  postMessage(data: unknown): void {
    this.#outgoing.push(data);
    nextMicrotask(() => this.#deliverNext());
  }

  /** Delivers everything that has been posted to this port. */
  deliverNow(): void {
    while (this.#outgoing.length) this.#deliverNext();
  }

  close(): void {
    this.onmessage = null;
  }

  #deliverNext(): void {
    if (!this.#outgoing.length) return;
    const data = this.#outgoing.shift();
    this.#otherPort().onmessage?.({ data });
  }
}

/** Two ports that are connected in memory. They replace a BroadcastChannel between the leader and its own tab. */
export function createLocalPorts(): [LocalPort, LocalPort] {
  const first: LocalPort = new LocalPort(() => second);
  const second: LocalPort = new LocalPort(() => first);
  return [first, second];
}
