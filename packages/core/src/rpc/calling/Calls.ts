import { PendingRequests, type Request, type RequestKind, type SocketFollower } from '../../channel/index.js';
import { disposedError, type SocketError } from '../../connector/index.js';
import { checkSignal, isRecord } from '../../support/checks.js';
import type { Release } from '../../support/Holds.js';
import type { Settler } from '../../support/promises.js';
import type { LocalPeer } from '../LocalPeer.js';
import * as wire from '../wire.js';

/** Who waits for a call, or for a stream and its items. */
export interface Receiver extends Settler<unknown> {
  readonly item?: (params: Record<string, unknown>) => void;
}

export interface Call extends Request {
  readonly id: wire.Id;
  readonly peer: LocalPeer;
  readonly method: string;
  readonly receiver: Receiver;
  unwatchPeer?: Release;
}

/** Work that outlives a socket: a queue of enqueued calls, or a resumed stream. */
export interface LastingWork {
  /** A socket has opened, so ask again. */
  proceed(): void;
  /** Whatever was made before the situation with this serial must end. */
  failOlderThan(serial: number, cause: SocketError): void;
}

const JSON_RPC: RequestKind<Call> = {
  nameOf: ({ method }) => `"${method}"`,
  removed: (call) => call.unwatchPeer?.(),
  cancel: ({ id, peer, ticket: { socket } }) => {
    if (socket?.open && peer.extensions) void peer.send(wire.notification(wire.CANCEL, { id }), socket.only);
  },
};

/** Our JSON-RPC requests that await an answer, for all of a channel's peers. */
export class Calls extends PendingRequests<Call> {
  readonly lasting = new Set<LastingWork>();

  constructor(follower: SocketFollower<unknown, unknown>) {
    super(follower, JSON_RPC);
  }

  /** Returns the send, whose failure the receiver also hears of. Throws if the call cannot be made. */
  start(call: Call, params: unknown): Promise<void> {
    const { id, peer, method, ticket } = call;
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
