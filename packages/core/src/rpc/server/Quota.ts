import { estimateReceivedSize, MAX_HELD_BYTES } from '../../support/estimateSize.js';
import { noop } from '../../support/promises.js';
import { Queue } from '../../support/Queue.js';
import type { PeerCore } from '../PeerCore.js';
import { tooBusy } from '../retry.js';
import type { IncomingCall } from './IncomingCall.js';
import { StreamBacklogs } from './StreamBacklogs.js';

const NO_CALLS = /* @__PURE__ */ new Map<unknown, IncomingCall>();
/** The memory that tracking a call takes, apart from its request. */
const CALL_OVERHEAD_BYTES = 1024;
/** A client resends a refused call within 5 s. After twice that time, we assume that it has given the call up. */
const RESEND_WAIT_MS = 10_000;

/**
 * Counts the calls and the memory that one socket's remote end makes us hold, and enforces the limits on both.
 *
 * `maxInFlight` is the number of slots. Without a free slot, a plain call or a stream is refused, but an enqueued call
 * or a notification waits. Each call or stream that ends hands its slot to the oldest waiting call.
 */
export class Quota {
  /** The estimated size of the running requests, and of the responses that have not been written yet. */
  bytes = 0;
  /** Is called when no call is running and every response has been written. Streams do not count. */
  onIdle = noop;
  #running: Map<unknown, IncomingCall> | undefined;
  #backlogs: StreamBacklogs | undefined;
  #unfinishedTasks = 0;
  /** How many entries of `running` are not streams. */
  #calls = 0;
  /** The functions that start the waiting calls. */
  #waiting: Queue<() => void> | undefined;
  /** The first enqueued call that was refused, until it is sent again. */
  #refused: { readonly messageId: string; readonly until: number } | undefined;

  /** The running and waiting calls by request id. A notification, or a request with an id in use, is its own key. */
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
    if (this.isFull) throw tooBusy('Too busy: this socket reached its 64 MiB limit');
    if (this.running.size >= maxInFlight) throw tooBusy(`Too busy: maxInFlight is ${maxInFlight}`);
  }

  /** Whether an enqueued call or a notification must wait for a slot. Throws "try again" if it cannot even wait. */
  mustWait(peer: PeerCore, messageId: string | undefined): boolean {
    const refused = this.#refused;
    // Otherwise this call would overtake the refused one.
    if (messageId && refused && messageId !== refused.messageId && Date.now() < refused.until) {
      throw tooBusy('Too busy: an earlier enqueued call was refused');
    }
    const hasNoSlot = !!this.#waiting?.size || this.running.size >= peer.maxInFlight;
    // If streams have every slot, the wait might never end.
    const cannotWait = this.isFull || (hasNoSlot && !this.#calls);
    if (messageId) this.#refused = cannotWait ? { messageId, until: Date.now() + RESEND_WAIT_MS } : undefined;
    if (cannotWait) this.checkRoom(peer);
    return hasNoSlot;
  }

  /** Calls `start` when it is given a slot. Pass the result to `trackAndAnswer`. */
  waitForSlot(start: () => Promise<unknown>): Promise<unknown> {
    return new Promise((resolve) => (this.#waiting ??= new Queue()).push(() => resolve(start())));
  }

  /**
   * Counts a call until `result` settles, and then answers it. A cancelled call still counts, or a client could get
   * around the limits by cancelling each call.
   */
  trackAndAnswer(call: IncomingCall, result: PromiseLike<unknown>): void {
    const { id } = call.request;
    const running = (this.#running ??= new Map<unknown, IncomingCall>());
    const key = id === undefined || running.has(id) ? call : id;
    const bytes = estimateReceivedSize(call.request) + CALL_OVERHEAD_BYTES;
    const finishTask = call.stream ? noop : this.beginTask();
    const end = (answer: () => void): void => {
      running.delete(key);
      this.bytes -= bytes;
      if (!call.stream) this.#calls--;
      answer();
      this.#waiting?.shift()?.();
      finishTask();
    };
    running.set(key, call);
    this.bytes += bytes;
    if (!call.stream) this.#calls++;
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
