import type { SocketObserver } from '../channel/index.js';
import { type PendingSend, type SendHandle, type Socket, SocketError } from '../connector/index.js';
import { abortReasonOf } from '../support/abort.js';
import { afterMicrotasks } from '../support/afterMicrotasks.js';
import { onAbort } from '../support/onAbort.js';
import { type Deferred, noop } from '../support/promises.js';
import type { Release } from '../support/RefCount.js';
import { SharedTimeouts, type TimeoutGroup } from '../support/SharedTimeouts.js';

/** What {@link PendingRequests} needs to know about a request. Each protocol adds its own members. */
export interface PendingRequest<Reply = never> {
  /** Unique among the pending requests. */
  readonly id: unknown;
  /** It is settled at most once. */
  readonly receiver: Deferred<Reply>;
  readonly handle: SendHandle;
  readonly timeoutMs?: number;
  readonly signal?: AbortSignal | undefined;
  /** If true, the request is not cancelled at the server when its connection is disposed. */
  readonly skipCancelOnClose?: boolean;
}

interface Entry<Request> {
  readonly request: Request;
  /** The link state's `version` when the request was made. */
  readonly startVersion: number;
  readonly timeoutGroup: TimeoutGroup<unknown> | undefined;
  readonly stopWatchingSignal: Release;
}

/**
 * The table of requests that are waiting for a reply, with their timeouts and abort signals. It keeps the socket open
 * while any request is pending, and makes sure that each ends exactly once. RPC and `createRequester` both extend it.
 */
export abstract class PendingRequests<Request extends PendingRequest> {
  protected abstract readonly observer: SocketObserver<never, unknown>;
  readonly #entries = new Map<unknown, Entry<Request>>();
  readonly #timeouts = new SharedTimeouts((id, timeoutMs) => this.#onTimeout(id, timeoutMs));
  #releaseSocket: Release | undefined;

  get size(): number {
    return this.#entries.size;
  }

  get(id: unknown): Request | undefined {
    return this.#entries.get(id)?.request;
  }

  /**
   * Returns false if the request was not pending. An enqueued call reuses its id, so this compares the whole request.
   */
  remove(request: Request): boolean {
    const entry = this.#entries.get(request.id);
    if (entry?.request !== request) return false;
    this.#entries.delete(request.id);
    entry.stopWatchingSignal();
    if (entry.timeoutGroup) this.#timeouts.remove(entry.timeoutGroup);
    this.onRemoved(request);
    // The next request often follows at once, and subscribing to the link again would cost more than the request.
    if (!this.#entries.size) afterMicrotasks(this.releaseIfIdle, this.#isIdle);
    return true;
  }

  /** Withdraws a request that has not been written, or cancels one that has. Its receiver is not called. */
  abandon(request: Request): boolean {
    if (!this.remove(request)) return false;
    if (request.handle.written) this.cancelAtServer(request);
    else request.handle.withdraw();
    return true;
  }

  /** Abandons a request and rejects it. */
  fail(request: Request, error: unknown): void {
    if (this.abandon(request)) request.receiver.reject(error);
  }

  /**
   * Fails the requests that were written or pinned to `socket`. The others are still buffered, and go on the next one.
   */
  failAllOn(socket: Socket, cause: unknown): void {
    for (const { request } of [...this.#entries.values()]) {
      if (request.handle.socket !== socket) continue;
      if (request.handle.written && request.skipCancelOnClose) this.#rejectWithoutCancel(request, cause);
      else this.fail(request, cause);
    }
  }

  /** Fails the requests that were made before the link state with this version. */
  failOlderThan(version: number, cause: unknown): void {
    for (const { request, startVersion } of [...this.#entries.values()]) {
      if (startVersion < version) this.fail(request, cause);
    }
  }

  /** If nothing is pending, releases the socket now instead of a few microtasks later. */
  readonly releaseIfIdle = (): void => {
    const release = this.#releaseSocket;
    if (!release || this.#entries.size) return;
    this.#releaseSocket = undefined;
    this.#timeouts.stopIdleTimer();
    release();
  };

  /** The caller must check the request's signal first, and call `observer.connectIfNeeded()` afterwards. */
  protected add(request: Request): void {
    const { id, timeoutMs = Infinity, signal } = request;
    // Retain first. A LinkAdapter updates its version when it is first observed.
    this.#releaseSocket ??= this.observer.retain();
    this.#entries.set(id, {
      request,
      startVersion: this.observer.link.linkState.version,
      timeoutGroup: timeoutMs < Infinity ? this.#timeouts.add(id, timeoutMs) : undefined,
      stopWatchingSignal: signal ? onAbort(signal, () => this.fail(request, abortReasonOf(signal))) : noop,
    });
  }

  /** Fails the request if its send fails. */
  protected trackSend(request: Request, pending: PendingSend): void {
    if (!pending) return this.#onWritten(request);
    pending.then(
      () => this.#onWritten(request),
      (error: unknown) => this.fail(request, error),
    );
  }

  /** How an error message refers to the request. */
  protected abstract describe(request: Request): string;
  /** Is called when a request stops being pending, for any reason. */
  protected abstract onRemoved(request: Request): void;
  /** Is called when a request has been written, but its reply is no longer wanted. */
  protected abstract cancelAtServer(request: Request): void;

  #onWritten(request: Request): void {
    const { handle } = request;
    if (!handle.written) {
      // A user's own link does not say which socket took the message, so assume the most recent one.
      const { socket } = this.observer.link.linkState;
      if (!socket) {
        return this.#rejectWithoutCancel(request, new SocketError('CONNECTION_LOST', 'The link has no open socket'));
      }
      handle.markWritten(socket);
    }
    if (handle.socket?.cause) this.#rejectWithoutCancel(request, handle.socket.cause);
    // The request was withdrawn, but too late to stop it from being written.
    else if (handle.cancelReason) this.cancelAtServer(request);
  }

  #onTimeout(id: unknown, timeoutMs: number): void {
    const request = this.get(id);
    if (!request) return;
    this.fail(request, new SocketError('TIMEOUT', `${this.describe(request)} was not answered within ${timeoutMs} ms`));
  }

  #rejectWithoutCancel(request: Request, error: unknown): void {
    if (this.remove(request)) request.receiver.reject(error);
  }

  readonly #isIdle = (): boolean => !!this.#releaseSocket && !this.#entries.size;
}
