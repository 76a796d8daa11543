import { estimateReceivedSize, MAX_HELD_BYTES } from '../../support/estimateSize.js';
import { noop } from '../../support/promises.js';
import { Queue } from '../../support/Queue.js';
import { retryDelayToSend, tooBusy } from '../retry.js';
import { messageIdOf } from '../wire.js';
import type { IncomingCall } from './IncomingCall.js';
import { StreamBacklogs } from './StreamBacklogs.js';

const NO_CALLS = /* @__PURE__ */ new Map<unknown, IncomingCall>();
/** The memory that tracking a call takes, apart from its request. */
const CALL_OVERHEAD_BYTES = 1024;
const EARLIER_CALL_REFUSED = 'Too busy: an earlier call was refused';

/**
 * Counts the calls and the memory that one socket's remote end makes us hold, and enforces the limits on both.
 *
 * `maxInFlight` is the number of slots. Without a free slot, a plain call or a stream is refused, but an enqueued call
 * or a notification waits, in the order of arrival.
 *
 * Enqueued calls must also keep their order when one is told to try again. The client resends a refused call only
 * when every later call has been answered. So the later calls must be refused too, or they would run first.
 */
export class Quota {
  /** The estimated size of the running requests, and of the responses that have not been written yet. */
  bytes = 0;
  /** Is called when no call is running and every response has been written. Streams do not count. */
  onIdle = noop;
  #calls: Map<unknown, IncomingCall> | undefined;
  #backlogs: StreamBacklogs | undefined;
  #unfinishedTasks = 0;
  /** The functions that start the waiting calls. */
  #waiting: Queue<() => void> | undefined;
  #maxInFlight = 0;
  /**
   * The message ids of the first and the latest enqueued call that we refused. Enqueued calls are accepted again
   * once either id is resent. The latest id is needed because the client may have cancelled the first call.
   */
  #refused: [first: string, latest?: string] | undefined;
  /** How often a handler has told an enqueued call to try again while others were waiting. */
  #handlerRefusals = 0;

  /** The running and waiting calls by request id. A notification, or a request with an id in use, is its own key. */
  get calls(): ReadonlyMap<unknown, IncomingCall> {
    return this.#calls ?? NO_CALLS;
  }

  get backlogs(): StreamBacklogs {
    return (this.#backlogs ??= new StreamBacklogs(() => this.isFull));
  }

  get isFull(): boolean {
    return this.bytes + (this.#backlogs?.bytes ?? 0) >= MAX_HELD_BYTES;
  }

  /**
   * Whether an enqueued call or a notification may start. Unsent responses count too, so that a slow reader slows the
   * work down. One call may always run, because streams might hold every slot for ever.
   */
  get #hasSlot(): boolean {
    const waiting = this.#waiting?.size ?? 0;
    const tasks = this.#unfinishedTasks;
    return tasks === waiting || Math.max(tasks, this.calls.size) - waiting < this.#maxInFlight;
  }

  /** Throws a "try again" error if there is no room for another call. */
  checkRoom(maxInFlight = Infinity): void {
    if (this.calls.size >= maxInFlight) throw tooBusy(`Too busy: maxInFlight is ${maxInFlight}`);
    if (this.isFull) throw tooBusy('Too busy: this socket reached its 64 MiB limit');
  }

  /**
   * Runs an enqueued call or a notification now, or returns a promise and runs it when it gets a slot. Throws "try
   * again" if the call cannot even wait.
   */
  runInTurn(maxInFlight: number, messageId: string | undefined, run: () => unknown): unknown {
    if (messageId && this.#refused && !this.#refused.includes(messageId)) {
      this.#refused[1] = messageId;
      throw tooBusy(EARLIER_CALL_REFUSED);
    }
    if (messageId) this.#refused = this.isFull ? [messageId] : undefined;
    this.checkRoom();
    this.#maxInFlight = maxInFlight;
    if (!this.#waiting?.size && this.#hasSlot) return run();

    const refusalsBefore = this.#handlerRefusals;
    const start = async (): Promise<unknown> => {
      if (messageId && this.#handlerRefusals > refusalsBefore) throw tooBusy(EARLIER_CALL_REFUSED);
      return await run();
    };
    return new Promise((resolve) => (this.#waiting ??= new Queue()).push(() => resolve(start())));
  }

  /**
   * Empties the queue of waiting calls, and ends any drain. Abort the socket's calls first, so that the waiting ones
   * are dropped instead of running their handlers.
   */
  end(): void {
    while (this.#waiting?.size) this.#waiting.shift()?.();
    this.onIdle();
  }

  /**
   * Counts a call until `result` settles, and then answers it. A cancelled call still counts, or a client could get
   * around the limits by cancelling each call.
   */
  trackAndAnswer(call: IncomingCall, result: PromiseLike<unknown>): void {
    const { id } = call.request;
    const calls = (this.#calls ??= new Map<unknown, IncomingCall>());
    const key = id === undefined || calls.has(id) ? call : id;
    const bytes = estimateReceivedSize(call.request) + CALL_OVERHEAD_BYTES;
    const finishTask = call.stream ? noop : this.beginTask();
    const end = (answer: () => void): void => {
      calls.delete(key);
      this.bytes -= bytes;
      answer();
      finishTask();
      this.#startWaitingCalls();
    };
    calls.set(key, call);
    this.bytes += bytes;
    Promise.resolve(result).then(
      (value) => end(() => call.succeed(value)),
      (error: unknown) => end(() => this.#fail(call, error)),
    );
  }

  /** Counts a task that a drain must wait for, and the memory that it holds. Call the result once, when it finishes. */
  beginTask(bytes = 0): () => void {
    this.#unfinishedTasks++;
    this.bytes += bytes;
    return () => {
      this.bytes -= bytes;
      if (--this.#unfinishedTasks === 0) this.onIdle();
      this.#startWaitingCalls();
    };
  }

  #fail(call: IncomingCall, error: unknown): void {
    call.fail(error);
    const messageId = messageIdOf(call.request.id);
    if (!messageId || !this.#waiting?.size || retryDelayToSend(error) === undefined) return;
    this.#refused ??= [messageId];
    this.#handlerRefusals++;
  }

  #startWaitingCalls(): void {
    while (this.#waiting?.size && this.#hasSlot) this.#waiting.shift()?.();
  }
}
