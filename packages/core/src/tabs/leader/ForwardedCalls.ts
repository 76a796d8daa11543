import type { SendHandle } from '../../connector/index.js';
import { uniqueId } from '../../requests/index.js';
import { type RpcMessage, wire } from '../../rpc/index.js';
import { isRecord } from '../../support/checks.js';
import type { Follower } from './Follower.js';
import { appendTo } from './rpcFrames.js';

/** Beyond this, the oldest call is forgotten. It bounds memory if the server never answers and no tab cancels. */
const MAX_UNANSWERED_CALLS = 1_000_000;

interface ForwardedCall {
  readonly follower: Follower;
  /** The id that the follower gave the request. */
  readonly localId: wire.Id;
  /** The send handle of the request's frame. A request in a batch has none, because it cannot be withdrawn alone. */
  readonly handle: SendHandle | undefined;
}

/** Passes a message from the server on to one follower. */
type Deliver = (follower: Follower, message: RpcMessage) => void;

/**
 * The JSON-RPC calls and streams that the tabs have started on one socket.
 *
 * Each tab numbers its own requests, so two tabs can use the same id, and would then take each other's responses. The
 * leader therefore replaces each request's "local id" with a unique "wire id", and remembers whose request it is. Every
 * later message about that request is translated too: `rpc.cancel` and `rpc.credit` on the way out, and `rpc.next` and
 * the response on the way in.
 */
export class ForwardedCalls {
  readonly #send: (frame: string) => unknown;
  readonly #maxMessageBytes: number;
  /** The unanswered calls by wire id, oldest first. */
  readonly #calls = new Map<unknown, ForwardedCall>();
  /** For each follower, the wire id of each of its local ids. */
  readonly #wireIds = new Map<Follower, Map<unknown, wire.Id>>();

  constructor(send: (frame: string) => unknown, maxMessageBytes: number) {
    this.#send = send;
    this.#maxMessageBytes = maxMessageBytes;
  }

  /** Translates a follower's request or notification for the server. Returns `undefined` if it must not be sent. */
  toServer(follower: Follower, message: RpcMessage, handle: SendHandle | undefined): RpcMessage | undefined {
    const { id, method, params } = message;
    if (id !== undefined && id !== null) {
      const wireId = this.#add({ follower, localId: id, handle });
      return this.#limitPackSize({ ...message, id: wireId });
    }

    const refersToCall = method === wire.CANCEL || method === wire.CREDIT;
    if (!refersToCall || !isRecord(params)) return message;
    const wireId = this.#wireIds.get(follower)?.get(params.id);
    if (wireId === undefined) return undefined;
    if (method === wire.CANCEL) {
      const call = this.#remove(wireId);
      // The server needs no cancel for a request that it never got.
      if (withdrawIfUnsent(call)) return undefined;
    }
    return { ...message, params: { ...params, id: wireId } };
  }

  /**
   * If a message from the server is a response or holds stream items, this translates it for the followers that are
   * waiting for it, and returns true. If no follower is waiting, such a message reaches no tab.
   */
  routeToCaller(message: unknown, deliver: Deliver): boolean {
    if (!wire.isRpc(message)) return false;
    const { id, method } = message;
    if (method === undefined && id !== undefined && id !== null) {
      const call = this.#remove(id);
      if (call) deliver(call.follower, { ...message, id: call.localId });
      return true;
    }
    if (method === wire.NEXT && id === undefined) {
      this.#routeStreamItems(message, deliver);
      return true;
    }
    return false;
  }

  /** Cancels the calls of a follower that has gone. Its enqueued calls may be in an outbox, so they may finish. */
  removeFollower(follower: Follower): void {
    for (const wireId of this.#wireIds.get(follower)?.values() ?? []) {
      const call = this.#remove(wireId);
      const isEnqueued = wire.messageIdOf(wireId) !== undefined;
      if (isEnqueued || withdrawIfUnsent(call)) continue;
      this.#send(JSON.stringify(wire.notification(wire.CANCEL, { id: wireId })));
    }
    this.#wireIds.delete(follower);
  }

  /** An `rpc.next` holds one item, or an array of them (a "pack") that may belong to the streams of several tabs. */
  #routeStreamItems(message: RpcMessage, deliver: Deliver): void {
    const { params } = message;
    const isPack = Array.isArray(params);
    const items: unknown[] = isPack ? params : [params];
    const itemsByFollower = new Map<Follower, object[]>();
    for (const item of items.filter(isRecord)) {
      const call = this.#calls.get(item.id);
      if (call) appendTo(itemsByFollower, call.follower, { ...item, id: call.localId });
    }
    for (const [follower, ownItems] of itemsByFollower) {
      deliver(follower, { ...message, params: isPack ? ownItems : ownItems[0] });
    }
  }

  /** A stream's request says how large a pack may be. The follower does not know the limit of the leader's socket. */
  #limitPackSize(request: RpcMessage): RpcMessage {
    const { method, params } = request;
    if (method !== wire.STREAM || !isRecord(params) || typeof params.pack !== 'number') return request;
    return { ...request, params: { ...params, pack: Math.floor(Math.min(params.pack, this.#maxMessageBytes)) } };
  }

  /** Returns the call's wire id. For an enqueued call it keeps the message id, so the server can detect a repeat. */
  #add(call: ForwardedCall): wire.Id {
    const messageId = wire.messageIdOf(call.localId);
    const wireId = messageId === undefined ? uniqueId() : wire.enqueuedId(uniqueId(), messageId);
    if (this.#calls.size >= MAX_UNANSWERED_CALLS) {
      const [oldestWireId] = this.#calls.keys();
      this.#remove(oldestWireId);
    }
    this.#calls.set(wireId, call);
    const wireIds = this.#wireIds.get(call.follower) ?? new Map<unknown, wire.Id>();
    wireIds.set(call.localId, wireId);
    this.#wireIds.set(call.follower, wireIds);
    return wireId;
  }

  #remove(wireId: unknown): ForwardedCall | undefined {
    const call = this.#calls.get(wireId);
    this.#calls.delete(wireId);
    if (call) this.#wireIds.get(call.follower)?.delete(call.localId);
    return call;
  }
}

/** If the call's request is still in the leader's send buffer, takes it out and returns true. */
function withdrawIfUnsent(call: ForwardedCall | undefined): boolean {
  if (!call?.handle || call.handle.written) return false;
  call.handle.withdraw();
  return true;
}
