import { estimateReceivedSize, MAX_HELD_BYTES } from '../../support/estimateSize.js';
import { noop } from '../../support/promises.js';
import type { PeerCore } from '../PeerCore.js';
import { tooBusy } from '../retry.js';
import type { IncomingCall } from './IncomingCall.js';
import { StreamBacklogs } from './StreamBacklogs.js';

const NO_CALLS = /* @__PURE__ */ new Map<unknown, IncomingCall>();

/** Counts the calls and the memory that one socket's remote end makes us hold, and enforces the limits on both. */
export class Quota {
  /** The estimated size of the running requests, and of the responses that have not been written yet. */
  bytes = 0;
  /** Is called when no call is running and every response has been written. Streams do not count. */
  onIdle = noop;
  #running: Map<unknown, IncomingCall> | undefined;
  #backlogs: StreamBacklogs | undefined;
  #unfinishedTasks = 0;

  /** The running calls by request id. A notification, or a request with an id that is in use, is its own key. */
  get running(): ReadonlyMap<unknown, IncomingCall> {
    return this.#running ?? NO_CALLS;
  }

  get backlogs(): StreamBacklogs {
    return (this.#backlogs ??= new StreamBacklogs(() => this.isFull));
  }

  get isFull(): boolean {
    return this.bytes + (this.#backlogs?.bytes ?? 0) >= MAX_HELD_BYTES;
  }

  /** Throws a "try again" error if there is no room for another call. */
  checkRoom({ maxInFlight }: PeerCore): void {
    if (this.running.size >= maxInFlight) throw tooBusy(`Too busy: maxInFlight is ${maxInFlight}`);
    if (this.isFull) throw tooBusy('Too busy: this socket reached its 64 MiB limit');
  }

  /**
   * Counts a call until `result` settles, and then answers it. A cancelled call still counts, or a client could get
   * around the limits by cancelling each call.
   */
  trackAndAnswer(call: IncomingCall, result: PromiseLike<unknown>): void {
    const { id } = call.request;
    const running = (this.#running ??= new Map<unknown, IncomingCall>());
    const key = id === undefined || running.has(id) ? call : id;
    const bytes = estimateReceivedSize(call.request);
    const finishTask = call.stream ? noop : this.beginTask();
    const end = (answer: () => void): void => {
      running.delete(key);
      this.bytes -= bytes;
      answer();
      finishTask();
    };
    running.set(key, call);
    this.bytes += bytes;
    Promise.resolve(result).then(
      (value) => end(() => call.succeed(value)),
      (error: unknown) => end(() => call.fail(error)),
    );
  }

  /** Counts a task that a drain must wait for, and the memory that it holds. Call the result once, when it finishes. */
  beginTask(bytes = 0): () => void {
    this.#unfinishedTasks++;
    this.bytes += bytes;
    return () => {
      this.bytes -= bytes;
      if (--this.#unfinishedTasks === 0) this.onIdle();
    };
  }
}
