import type { SocketObserver } from '../../channel/index.js';
import { disposedError, type SocketError } from '../../connector/index.js';
import { type PendingRequest, PendingRequests, type RequestKind } from '../../requests/index.js';
import { checkSignal, isRecord } from '../../support/checks.js';
import type { Deferred } from '../../support/promises.js';
import type { Release } from '../../support/RefCount.js';
import type { PeerCore } from '../PeerCore.js';
import * as wire from '../wire.js';

/** Who waits for a call, or for a stream and its items. */
export interface Receiver extends Deferred<unknown> {
  readonly item?: (params: Record<string, unknown>) => void;
}

export interface Call extends PendingRequest {
  readonly id: wire.Id;
  readonly peer: PeerCore;
  readonly method: string;
  readonly receiver: Receiver;
  unwatchPeer?: Release;
}

/** Work that outlives a socket: a queue of enqueued calls, or a resumed stream. */
export interface Resumable {
  /** A socket has opened, so ask again. */
  proceed(): void;
  /** Whatever was made before the situation with this serial must end. */
  failOlderThan(serial: number, cause: SocketError): void;
}

const JSON_RPC: RequestKind<Call> = {
  nameOf: ({ method }) => `"${method}"`,
  removed: (call) => call.unwatchPeer?.(),
  cancel: ({ id, peer, handle: { socket } }) => {
    if (socket?.open && peer.extensions) void peer.send(wire.notification(wire.CANCEL, { id }), socket.pinned);
  },
};

/** Our JSON-RPC requests that await an answer, for all of a channel's peers. */
export class PendingCalls extends PendingRequests<Call> {
  readonly lasting = new Set<Resumable>();

  constructor(follower: SocketObserver<unknown, unknown>) {
    super(follower, JSON_RPC);
  }

  /** Returns the send, whose failure the receiver also hears of. Throws if the call cannot be made. */
  start(call: Call, params: unknown): Promise<void> {
    const { id, peer, method, handle: ticket } = call;
    peer.checkAlive();
    checkSignal(call.signal);
    call.unwatchPeer = peer.onDispose(() => this.fail(call, disposedError('peer')));
    this.add(call);
    const sending = peer.send(wire.request(id, method, params), ticket);
    this.watch(call, sending);
    return sending;
  }

  /** Its receiver hears nothing more. */
  drop(id: wire.Id): void {
    const call = this.get(id);
    if (call) this.abandon(call);
  }

  /** Says whether the response was for one of ours. */
  answer({ id, result, error }: wire.RpcMessage): boolean {
    const call = this.get(id);
    if (!call) return false;
    this.remove(call);
    if (error === undefined || error === null) call.receiver.resolve(result);
    else call.receiver.reject(wire.errorFrom(error, call.peer.extensions));
    return true;
  }

  item(params: unknown): void {
    if (isRecord(params)) this.get(params.id)?.receiver.item?.(params);
  }
}
