import { isObservable } from 'rxjs';
import { type SocketHandler, SocketObserver } from '../channel/index.js';
import {
  isSocketError,
  linkOf,
  type LinkState,
  type MessageLink,
  type Socket,
  TRY_AGAIN_LATER,
} from '../connector/index.js';
import { isRecord, toError } from '../support/checks.js';
import { Emitter } from '../support/Emitter.js';
import { isWithinDepth, MAX_DEPTH } from '../support/estimateSize.js';
import { noop } from '../support/promises.js';
import { RefCount, type Release } from '../support/RefCount.js';
import { sharedInstance } from '../support/sharedInstance.js';
import { PendingCalls } from './client/PendingCalls.js';
import { INVALID_REQUEST, PARSE_ERROR, TOO_BUSY } from './errorCodes.js';
import { PeerCore } from './PeerCore.js';
import { Dispatcher } from './server/Dispatcher.js';
import type { Incoming, Respond } from './server/IncomingCall.js';
import * as wire from './wire.js';

/** What all of a channel's peers share, so that they never mix up replies or answer twice. It sorts what comes in. */
export class Endpoint implements SocketHandler<unknown> {
  readonly follower: SocketObserver<unknown, unknown>;
  readonly dispatcher: Dispatcher;
  /** What concerns every peer. */
  readonly errors = new Emitter<Error>();
  /** The peers are counted and not kept, so that one that is merely forgotten can be collected. */
  readonly #peers: RefCount;
  /** The first strict peer, or else the first. */
  #firstPeer: PeerCore | undefined;
  /** Has the default options, for when that peer has gone and no other serves. */
  #standIn: PeerCore | undefined;
  #calls: PendingCalls | undefined;

  constructor(channel: MessageLink<unknown, unknown>) {
    this.follower = new SocketObserver(linkOf(channel), this);
    this.dispatcher = new Dispatcher(this.follower);
    this.#peers = new RefCount(() => {
      const unfollow = this.follower.follow();
      const unwatch = this.#watchErrors(channel);
      return () => {
        unwatch();
        unfollow();
      };
    });
  }

  /** Made on first use, since most of a server's peers never call. */
  get calls(): PendingCalls {
    return (this.#calls ??= new PendingCalls(this.follower));
  }

  /** Its options apply to what belongs to no handler, such as junk and unknown methods. */
  get #defaultPeer(): PeerCore {
    return this.#firstPeer ?? (this.#standIn ??= new PeerCore(this.follower.link, {}));
  }

  /** Takes a peer on. Call the result once that peer has been disposed. */
  join(peer: PeerCore): Release {
    this.#consider(peer);
    const release = this.#peers.retain();
    return () => {
      if (peer === this.#firstPeer) {
        this.#firstPeer = undefined;
        for (const other of this.dispatcher.peers) this.#consider(other);
      }
      this.#calls?.releaseIfIdle();
      release();
    };
  }

  onOpen(socket: Socket): void {
    this.dispatcher.opened(socket);
    for (const work of [...(this.#calls?.lasting ?? [])]) work.proceed();
  }

  onClose(socket: Socket, cause: Error): void {
    this.dispatcher.left(cause);
    this.#calls?.failOn(socket, cause);
  }

  onStateChange(situation: LinkState): void {
    if (!('cause' in situation) || !this.#calls) return;
    const { kind, serial, cause } = situation;
    const { lasting } = this.#calls;
    for (const work of [...lasting]) if (lasting.has(work)) work.failOlderThan(serial, cause);
    // A connector that gives up, or is disposed, deals with its own send buffer.
    if (kind !== 'lost') this.#calls.failOlderThan(serial, cause);
  }

  onError(error: unknown): void {
    const { socket } = this.follower;
    if (socket?.cause) this.#calls?.failOn(socket, error);
    this.dispatcher.observers.endAll((group) => group.error(error));
    this.errors.next(toError(error));
  }

  onComplete(): void {
    this.dispatcher.observers.endAll((group) => group.complete());
  }

  onMessage(value: unknown): void {
    const peer = this.#defaultPeer;
    const { replies } = this.dispatcher;
    if (!Array.isArray(value) || !value.length) return this.#sort(value, replies.respond, peer);
    if (!peer.strict && !value.some(wire.isRpc)) return;
    if (value.length > peer.maxInFlight) {
      const why = `A batch of ${value.length} is too large: maxInFlight is ${peer.maxInFlight}`;
      return replies.respond(wire.errorResponse(null, TOO_BUSY, why), peer);
    }
    const respond = replies.respondToBatch(value.length, peer);
    for (const message of value) this.#sort(message, respond, peer, true);
  }

  /** A channel of our own is heard without a subscription, which would cost each of a server's sockets 2 kB. */
  #watchErrors(channel: MessageLink<unknown, unknown>): Release {
    const next = (error: unknown): void => this.#unreadable(error);
    const { errors } = this.follower.link;
    if (errors) return errors.subscribe({ next, error: noop, complete: noop });
    const watching = 'error$' in channel && isObservable(channel.error$) ? channel.error$.subscribe(next) : undefined;
    return () => watching?.unsubscribe();
  }

  #consider(peer: PeerCore): void {
    if (!this.#firstPeer || (peer.strict && !this.#firstPeer.strict)) this.#firstPeer = peer;
  }

  #unreadable(error: unknown): void {
    const peer = this.#defaultPeer;
    if (!isSocketError(error)) return;
    const { socket } = this.follower;
    if (socket && error.closeCode === TRY_AGAIN_LATER && this.dispatcher.serves) {
      // The codec has fallen so far behind that a frame was skipped, and it may have been a request.
      peer.close(socket, TRY_AGAIN_LATER, 'The codec is behind');
    }
    if (!peer.strict || error.code !== 'DECODE_FAILED') return;
    this.dispatcher.replies.respond(wire.errorResponse(null, PARSE_ERROR, 'Parse error'), peer);
    peer.report(error);
  }

  #sort(message: unknown, respond: Respond, peer: PeerCore, inBatch = false): void {
    if (wire.isRpc(message) && message.method === undefined && this.#takeResponse(message, peer)) {
      return respond(undefined, peer);
    }
    if (!isRequest(message, peer.strict)) {
      // Without `strict`, only what is plainly meant for us is refused: the socket may carry other traffic.
      const id = wire.isRpc(message) && wire.isId(message.id) ? message.id : undefined;
      const ours = peer.strict || inBatch || id !== undefined;
      return respond(ours ? wire.errorResponse(id ?? null, INVALID_REQUEST, 'Invalid Request') : undefined, peer);
    }
    const { id, method, params } = message;
    if (id === undefined && method === wire.NEXT) this.#takeItems(params);
    else if (id === undefined && (method === wire.CREDIT || method === wire.CANCEL)) {
      this.dispatcher.control(method, params);
    } else if (isWithinDepth(params, MAX_DEPTH)) return this.dispatcher.serve(message, respond, peer);
    else {
      const why = `The params are nested too deeply: the limit is ${MAX_DEPTH} levels`;
      if (id !== undefined) return respond(wire.errorResponse(id, INVALID_REQUEST, why), peer);
      peer.report(new RangeError(why));
    }
    respond(undefined, peer);
  }

  #takeItems(params: unknown): void {
    if (!Array.isArray(params)) return this.#calls?.item(params);
    // A subscriber may log out, and the rest of the pack is then as stale as a later frame would be.
    for (const item of params) if (this.follower.link.linkState.kind === 'open') this.#calls?.item(item);
  }

  /** A response is never answered, even a stray one, or two peers could refuse each other for ever. */
  #takeResponse(message: wire.RpcMessage, peer: PeerCore): boolean {
    if (this.#calls?.answer(message)) return true;
    if (message.id === null && message.error) this.errors.next(wire.errorFrom(message.error, peer.extensions));
    return 'result' in message || 'error' in message;
  }
}

export function endpointOf(channel: MessageLink<unknown, unknown>): Endpoint {
  return sharedInstance(channel, 'endpoint', () => new Endpoint(channel));
}

/** Lax servers send `null` params, or notify with a bare value, and only `strict` holds that against them. */
function isRequest(message: unknown, strict: boolean): message is Incoming {
  if (!wire.isRpc(message)) return false;
  const { id, method, params } = message;
  if (typeof method !== 'string' || (id !== undefined && !wire.isId(id))) return false;
  return params === undefined || isRecord(params) || (!strict && (params === null || id === undefined));
}
