import type { SocketObserver } from '../../channel/index.js';
import { disposedError, type LinkState, type PendingSend, type SocketError } from '../../connector/index.js';
import { type PendingRequest, PendingRequests } from '../../requests/index.js';
import { checkSignal, isRecord } from '../../support/checks.js';
import type { Deferred } from '../../support/promises.js';
import type { Release } from '../../support/RefCount.js';
import type { Scope } from '../../support/Scope.js';
import type { PeerCore } from '../PeerCore.js';
import type { RpcMessage } from '../wire.js';
import * as wire from '../wire.js';

/** Receives the outcome of a call, or the items and the end of a stream. */
export interface CallReceiver extends Deferred<unknown> {
  readonly onItem?: (params: Record<string, unknown>) => void;
}

/** One JSON-RPC request that we have made. */
export interface OutgoingCall extends PendingRequest {
  readonly id: wire.Id;
  readonly peer: PeerCore;
  readonly method: string;
  readonly receiver: CallReceiver;
  removeTeardown?: Release;
}

/** Work that continues on the next socket by making a new request: a queue of enqueued calls, or a resumed stream. */
export interface Resumable {
  /** Is called when a socket has opened. */
  resume(): void;
  /** Fails whatever was started before the link state with this version. */
  failOlderThan(version: number, cause: SocketError): void;
}

/** The JSON-RPC requests that are waiting for a response, for all clients and peers on one channel. */
export class PendingCalls extends PendingRequests<OutgoingCall> {
  protected readonly observer: SocketObserver<unknown, unknown>;
  readonly #resumables = new Set<Resumable>();

  constructor(observer: SocketObserver<unknown, unknown>) {
    super();
    this.observer = observer;
  }

  /** Sends a request, or throws if it cannot be made. If the send fails later, the call's receiver is rejected. */
  start(call: OutgoingCall, params: unknown): PendingSend {
    const { id, peer, method, handle } = call;
    peer.checkNotDisposed();
    checkSignal(call.signal);
    call.removeTeardown = peer.onDispose(() => this.fail(call, disposedError('peer')));
    this.add(call);
    this.observer.connectIfNeeded();
    const pending = peer.send(wire.request(id, method, params), handle);
    this.trackSend(call, pending);
    return pending;
  }

  /** Withdraws or cancels the call with this id, if it is pending. Its receiver is not called. */
  abandonById(id: wire.Id): void {
    const call = this.get(id);
    if (call) this.abandon(call);
  }

  /** Keeps the socket open for `work`, and tells it about new sockets and failures, until `scope` is closed. */
  addResumable(work: Resumable, peer: PeerCore, scope: Scope): void {
    this.#resumables.add(work);
    scope.add(() => this.#resumables.delete(work));
    scope.add(peer.onDispose(() => work.failOlderThan(Infinity, disposedError('peer'))));
    scope.add(this.observer.retain());
    this.observer.connectIfNeeded();
  }

  resumeAll(): void {
    for (const work of [...this.#resumables]) work.resume();
  }

  onStateChange({ phase, version, cause }: LinkState): void {
    if (!cause) return;
    for (const work of [...this.#resumables]) if (this.#resumables.has(work)) work.failOlderThan(version, cause);
    // In the `lost` phase the connector rejects the buffered calls itself, or still sends them if it is being disposed.
    if (phase !== 'lost') this.failOlderThan(version, cause);
  }

  /** Returns false if the response is not for a pending call. */
  onResponse({ id, result, error }: RpcMessage): boolean {
    const call = this.get(id);
    if (!call) return false;
    this.remove(call);
    if (error === undefined || error === null) call.receiver.resolve(result);
    else call.receiver.reject(wire.errorFrom(error, call.peer.extensions));
    return true;
  }

  /** Handles the params of an `rpc.next`, which are one item or a pack of several. */
  onStreamItems(params: unknown): void {
    if (!Array.isArray(params)) return this.#onStreamItem(params);
    // A subscriber may call `reset()` in the middle of a pack, and must not get the remaining items then.
    for (const item of params) if (this.observer.link.linkState.phase === 'open') this.#onStreamItem(item);
  }

  protected describe({ method }: OutgoingCall): string {
    return `"${method}"`;
  }

  protected onRemoved(call: OutgoingCall): void {
    call.removeTeardown?.();
  }

  protected cancelAtServer({ id, peer, handle: { socket } }: OutgoingCall): void {
    if (socket?.open && peer.extensions) void peer.send(wire.notification(wire.CANCEL, { id }), socket.pinned);
  }

  #onStreamItem(item: unknown): void {
    if (isRecord(item)) this.get(item.id)?.receiver.onItem?.(item);
  }
}
