import { isSocketError, offlineError, SendHandle, type Socket, SocketError } from '../../connector/index.js';
import { uniqueId } from '../../requests/index.js';
import { abortReasonOf } from '../../support/abort.js';
import { check, checkSignal } from '../../support/checks.js';
import { LinkedList, type ListNode } from '../../support/LinkedList.js';
import { onAbort } from '../../support/onAbort.js';
import { type Deferred, noop } from '../../support/promises.js';
import { randomId } from '../../support/randomId.js';
import type { Release } from '../../support/RefCount.js';
import { Scope } from '../../support/Scope.js';
import { Timer } from '../../support/Timer.js';
import type { PeerCore } from '../PeerCore.js';
import { decideRetry, REPORTED_DEFERRALS } from '../retry.js';
import type { EnqueueOptions } from '../types.js';
import * as wire from '../wire.js';
import { type LargestFrame, trackLargestFrame } from './LargestFrame.js';
import type { CallReceiver, Resumable } from './PendingCalls.js';
import { snapshot } from './snapshot.js';

interface QueuedCall extends Deferred<unknown> {
  readonly id: string;
  readonly method: string;
  readonly params: unknown;
  /** The link state's `version` when the call was made. */
  readonly startVersion: number;
  readonly signal: AbortSignal | undefined;
  readonly stopWatchingSignal: Release;
  /** Its node in the in-flight list, while it is waiting for a response on the current socket. */
  inFlightNode?: ListNode<QueueNode>;
  /** How many times the server has answered "try again". */
  tryAgainCount: number;
  /** The last "try again" error, if the call has not been sent since. */
  lastTryAgainError?: unknown;
}

/** A call's node in the queue. Its `index` is the call's position in the sending order. */
type QueueNode = ListNode<QueuedCall>;

/**
 * One peer's enqueued calls. Each is sent on every new socket, in order, until it gets a final response.
 *
 * Calls must take effect in the order in which they were made, but a call does not wait for the response to the one
 * before it. So if the server answers "try again" to call 1, call 2 may already be on its way. Three rules keep the
 * order:
 * - Call 1 is not resent while any later call is in flight, because the outcome of that call is not yet known.
 * - If a later call has been served, call 1 can no longer run in order. It rejects with the server's error.
 * - No new call is sent until the calls that got "try again" have been answered.
 */
export class CallQueue implements Resumable {
  readonly #peer: PeerCore;
  readonly #largestFrame: LargestFrame;
  readonly #queue = new LinkedList<QueuedCall>();
  readonly #inFlight = new LinkedList<QueueNode>();
  readonly #retryTimer = new Timer();
  #retryAt = 0;
  /** Keeps the socket open while the queue is not empty. */
  #scope: Scope | undefined;
  /** Every call before this one is in flight. */
  #nextToSend: QueueNode | undefined;
  /** The call that is still in the send buffer. Only one may be, so that a long queue cannot overflow the buffer. */
  #unwritten: ListNode<QueueNode> | undefined;
  #isSending = false;
  /** The highest index of any call that the server has served. */
  #lastServedIndex = 0;
  /** How many calls that got "try again" are in flight again. */
  #retriesInFlight = 0;
  /** How many calls were in flight at the last "try again". That is about as many as the server has room for. */
  #maxRetriesInFlight = 1;

  constructor(peer: PeerCore) {
    this.#peer = peer;
    this.#largestFrame = trackLargestFrame(peer.link.hooks);
  }

  get size(): number {
    return this.#queue.size;
  }

  add(method: string, params: unknown, { id = randomId(), signal }: EnqueueOptions, result: Deferred<unknown>): void {
    const peer = this.#peer;
    wire.checkRequest(method, params);
    check(typeof id === 'string' && id, 'id', 'a string, and not empty');
    checkSignal(signal);
    peer.checkNotDisposed();
    if (this.size >= peer.maxInFlight) {
      throw new SocketError('BUFFER_FULL', `The queue is full (maxInFlight is ${peer.maxInFlight})`);
    }
    const node: QueueNode = this.#queue.add({
      resolve: result.resolve,
      reject: result.reject,
      id: wire.enqueuedId(uniqueId(), id),
      method,
      params: snapshot(params),
      startVersion: peer.link.linkState.version,
      tryAgainCount: 0,
      signal,
      stopWatchingSignal: onAbort(signal, () => {
        this.#remove(node).reject(abortReasonOf(signal));
        this.resume();
      }),
    });
    this.#nextToSend ??= node;
    if (this.#scope) {
      peer.endpoint.observer.connectIfNeeded();
    } else {
      this.#scope = new Scope();
      peer.endpoint.calls.addResumable(this, peer, this.#scope);
    }
    const error = offlineError(peer.link.linkState, 'enqueue');
    if (error) this.#remove(node).reject(error);
    else this.resume();
  }

  /** Sends every call that may be sent now. */
  resume(): void {
    if (this.#isSending) return;
    this.#isSending = true;
    while (this.#nextToSend) {
      const node = this.#nextToSend;
      const { inFlightNode, lastTryAgainError } = node.value;
      const { socket } = this.#peer.endpoint.observer;
      if (inFlightNode) this.#nextToSend = node.next;
      else if (lastTryAgainError && this.#wasOvertaken(node)) this.#remove(node).reject(lastTryAgainError);
      else if (socket?.open && this.#maySend(node)) this.#send(node, socket);
      else break;
    }
    this.#isSending = false;
  }

  failOlderThan(version: number, cause: SocketError): void {
    while (this.#queue.first && this.#queue.first.value.startVersion < version) {
      this.#remove(this.#queue.first).reject(cause);
    }
  }

  #wasOvertaken({ index }: QueueNode): boolean {
    return index < this.#lastServedIndex;
  }

  #maySend({ index, value: { tryAgainCount, signal } }: QueueNode): boolean {
    if (this.#unwritten || this.#retryTimer.running || this.#peer.disposed) return false;
    // Calls that share a signal are aborted one by one, so this one may not have been removed yet.
    if (signal?.aborted) return false;
    const laterCallIsInFlight = index < (this.#inFlight.last?.value.index ?? 0);
    return !laterCallIsInFlight && this.#retriesInFlight < (tryAgainCount ? this.#maxRetriesInFlight : 1);
  }

  #send(node: QueueNode, socket: Socket): void {
    const peer = this.#peer;
    const call = node.value;
    const inFlightNode = this.#inFlight.add(node);
    this.#unwritten = inFlightNode;
    call.inFlightNode = inFlightNode;
    call.lastTryAgainError = undefined;
    if (call.tryAgainCount) this.#retriesInFlight++;

    const handle = new SendHandle(socket);
    const receiver: CallReceiver = {
      resolve: (result) => {
        this.#markServed(node);
        this.#remove(node).resolve(result);
        this.resume();
      },
      reject: (error) => {
        this.#onAttemptFailed(node, error, handle);
        this.resume();
      },
    };
    const onWritten = (): void => {
      if (this.#unwritten !== inFlightNode) return;
      this.#unwritten = undefined;
      this.resume();
    };
    const { id, method, params } = call;
    const pending = peer.endpoint.calls.start({ id, peer, method, receiver, handle, skipCancelOnClose: true }, params);
    if (pending) pending.then(onWritten, noop);
    else onWritten();
  }

  #onAttemptFailed(node: QueueNode, error: unknown, handle: SendHandle): void {
    const call = node.value;
    const tooBig = this.#largestFrame.tooBigErrorFor(call.method, handle);
    const decision = tooBig ? 'never' : decideRetry(error, handle, call.tryAgainCount + 1);
    if (decision === 'never') {
      const serverAnswered = handle.written && handle.socket?.open;
      if (serverAnswered) this.#markServed(node);
      return this.#remove(node).reject(tooBig ?? error);
    }
    this.#removeFromInFlight(call);
    if (node.index < (this.#nextToSend?.index ?? Infinity)) this.#nextToSend = node;
    if (decision === 'next socket') return;
    if (!isSocketError(error)) {
      call.tryAgainCount++;
      call.lastTryAgainError = error;
      this.#maxRetriesInFlight = Math.max(1, this.#inFlight.size);
      if (this.#wasOvertaken(node)) return;
    }
    this.#delaySending(decision);
    // The calls behind the first are refused for the same reason, so they are not reported.
    if (node === this.#queue.first && call.tryAgainCount === REPORTED_DEFERRALS) this.#peer.report(error);
  }

  #markServed({ index }: QueueNode): void {
    this.#lastServedIndex = Math.max(this.#lastServedIndex, index);
  }

  /** If a delay is already running, the one that ends later applies. */
  #delaySending(delayMs: number): void {
    if (this.#retryTimer.running && Date.now() + delayMs <= this.#retryAt) return;
    this.#retryAt = Date.now() + delayMs;
    this.#retryTimer.start(delayMs, () => this.resume());
  }

  #removeFromInFlight(call: QueuedCall): void {
    if (!call.inFlightNode) return;
    this.#inFlight.remove(call.inFlightNode);
    if (this.#unwritten === call.inFlightNode) this.#unwritten = undefined;
    if (call.tryAgainCount) this.#retriesInFlight--;
    call.inFlightNode = undefined;
  }

  #remove(node: QueueNode): QueuedCall {
    const call = node.value;
    if (node.removed) return call;
    if (this.#nextToSend === node) this.#nextToSend = node.next;
    this.#queue.remove(node);
    this.#removeFromInFlight(call);
    call.stopWatchingSignal();
    // The socket is released last, so that the call's cancel message can still be sent.
    const scopeToClose = this.size ? undefined : this.#scope;
    if (scopeToClose) {
      this.#scope = undefined;
      this.#retryTimer.stop();
    }
    this.#peer.endpoint.calls.abandonById(call.id);
    scopeToClose?.close();
    return call;
  }
}
