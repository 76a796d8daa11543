import type { ChannelPort } from '../election/index.js';
import { isRecord } from '../support/checks.js';
import { nextMicrotask } from '../support/promises.js';
import { runGuarded } from '../support/runGuarded.js';

/** One end of the private pipe between a tab and its leader. What is posted in one tick travels together. */
export class Pipe<Out, In> {
  readonly #port: ChannelPort;
  #batch: Out[] = [];
  #closed = false;

  constructor(port: ChannelPort, receive: (notice: In, postedAt: unknown) => void) {
    this.#port = port;
    port.onmessage = ({ data }): void => {
      if (!isRecord(data) || !Array.isArray(data.notices)) return;
      // Only the other end knows the pipe's random name.
      for (const notice of data.notices as In[]) {
        if (!this.#closed && isRecord(notice)) runGuarded(() => receive(notice, data.at));
      }
    };
  }

  post(notice: Out): void {
    if (!this.#closed && this.#batch.push(notice) === 1) nextMicrotask(() => this.flush());
  }

  flush(): void {
    const notices = this.#batch;
    this.#batch = [];
    if (notices.length && !this.#closed) this.#port.postMessage({ at: Date.now(), notices });
  }

  /** What has not been flushed is dropped. */
  close(): void {
    this.#closed = true;
    this.#port.close();
  }
}

/** The two ends of the pipe by which a leader reaches itself. */
export function portsInOneTab(): [ChannelPort, ChannelPort] {
  const toward = (other: () => ChannelPort): ChannelPort => ({
    onmessage: null,
    postMessage: (data) => nextMicrotask(() => other().onmessage?.({ data })),
    close(): void {
      this.onmessage = null;
    },
  });
  const ports: [ChannelPort, ChannelPort] = [toward(() => ports[1]), toward(() => ports[0])];
  return ports;
}
