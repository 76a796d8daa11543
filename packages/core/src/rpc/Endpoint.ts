import { isObservable } from 'rxjs';
import { SocketFollower, type SocketUser } from '../channel/index.js';
import {
  isSocketError,
  linkOf,
  type MessageLink,
  type Situation,
  type Socket,
  TRY_AGAIN_LATER,
} from '../connector/index.js';
import { Broadcast } from '../support/Broadcast.js';
import { isRecord, toError } from '../support/checks.js';
import { Holds, type Release } from '../support/Holds.js';
import { noop } from '../support/promises.js';
import { shared } from '../support/shared.js';
import { Calls } from './calling/Calls.js';
import { INVALID_REQUEST, PARSE_ERROR, TOO_BUSY } from './errorCodes.js';
import { LocalPeer } from './LocalPeer.js';
import { Dispatcher } from './serving/Dispatcher.js';
import type { Incoming, Respond } from './serving/Job.js';
import { DEEPEST_NESTING, nestsWithin } from '../support/weigh.js';
import * as wire from './wire.js';

/** What all of a channel's peers share, so that they never mix up replies or answer twice. It sorts what comes in. */
export class Endpoint implements SocketUser<unknown> {
  readonly follower: SocketFollower<unknown, unknown>;
  readonly dispatcher: Dispatcher;
  /** What concerns every peer. */
  readonly errors = new Broadcast<Error>();
  /** The peers are counted and not kept, so that one that is merely forgotten can be collected. */
  readonly #peers: Holds;
  /** The first strict peer, or else the first. */
  #firstPeer: LocalPeer | undefined;
  /** Has the default options, for when that peer has gone and no other serves. */
  #standIn: LocalPeer | undefined;
  #calls: Calls | undefined;

  constructor(channel: MessageLink<unknown, unknown>) {
    this.follower = new SocketFollower(linkOf(channel), this);
    this.dispatcher = new Dispatcher(this.follower);
    this.#peers = new Holds(() => {
      const unfollow = this.follower.follow();
      const unwatch = this.#watchErrors(channel);
      return () => {
        unwatch();
        unfollow();
      };
    });
  }

  /** Made on first use, since most of a server's peers never call. */
  get calls(): Calls {
    return (this.#calls ??= new Calls(this.follower));
  }

  /** Its options apply to what belongs to no handler, such as junk and unknown methods. */
  get #defaultPeer(): LocalPeer {
    return this.#firstPeer ?? (this.#standIn ??= new LocalPeer(this.follower.link, {}));
  }

  /** Takes a peer on. Call the result once that peer has been disposed. */
  join(peer: LocalPeer): Release {
    this.#consider(peer);
    const release = this.#peers.take();
    return () => {
      if (peer === this.#firstPeer) {
        this.#firstPeer = undefined;
        for (const other of this.dispatcher.peers) this.#consider(other);
      }
      this.#calls?.releaseIfIdle();
      release();
    };
  }

  opened(socket: Socket): void {
    this.dispatcher.opened(socket);
    for (const work of [...(this.#calls?.lasting ?? [])]) work.proceed();
  }

  left(socket: Socket, cause: Error): void {
    this.dispatcher.left(cause);
    this.#calls?.failOn(socket, cause);
  }

  changed(situation: Situation): void {
    if (!('cause' in situation) || !this.#calls) return;
    const { kind, serial, cause } = situation;
    const { lasting } = this.#calls;
    for (const work of [...lasting]) if (lasting.has(work)) work.failOlderThan(serial, cause);
    // A connector that gives up, or is disposed, deals with its own send buffer.
    if (kind !== 'lost') this.#calls.failOlderThan(serial, cause);
  }

  failed(error: unknown): void {
    const { socket } = this.follower;
    if (socket?.cause) this.#calls?.failOn(socket, error);
    this.dispatcher.observers.end((group) => group.error(error));
    this.errors.next(toError(error));
  }

  completed(): void {
    this.dispatcher.observers.end((group) => group.complete());
  }

  received(value: unknown): void {
    const peer = this.#defaultPeer;
    const { replies } = this.dispatcher;
    if (!Array.isArray(value) || !value.length) return this.#sort(value, replies.respond, peer);
    if (!peer.strict && !value.some(wire.isRpc)) return;
    if (value.length > peer.maxInFlight) {
      const why = `A batch of ${value.length} is too large: maxInFlight is ${peer.maxInFlight}`;
      return replies.respond(wire.refusal(null, TOO_BUSY, why), peer);
    }
    const respond = replies.respondToBatch(value.length, peer);
    for (const message of value) this.#sort(message, respond, peer, true);
  }

  /** A channel of our own is heard without a subscription, which would cost each of a server's sockets 2 kB. */
  #watchErrors(channel: MessageLink<unknown, unknown>): Release {
    const next = (error: unknown): void => this.#unreadable(error);
    const { errors } = this.follower.link;
    if (errors) return errors.attach({ next, error: noop, complete: noop });
    const watching = 'error$' in channel && isObservable(channel.error$) ? channel.error$.subscribe(next) : undefined;
    return () => watching?.unsubscribe();
  }

  #consider(peer: LocalPeer): void {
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
    this.dispatcher.replies.respond(wire.refusal(null, PARSE_ERROR, 'Parse error'), peer);
    peer.report(error);
  }

  #sort(message: unknown, respond: Respond, peer: LocalPeer, inBatch = false): void {
    if (wire.isRpc(message) && message.method === undefined && this.#takeResponse(message, peer)) {
      return respond(undefined, peer);
    }
    if (!isRequest(message, peer.strict)) {
      // Without `strict`, only what is plainly meant for us is refused: the socket may carry other traffic.
      const id = wire.isRpc(message) && wire.isId(message.id) ? message.id : undefined;
      const ours = peer.strict || inBatch || id !== undefined;
      return respond(ours ? wire.refusal(id ?? null, INVALID_REQUEST, 'Invalid Request') : undefined, peer);
    }
    const { id, method, params } = message;
    if (id === undefined && method === wire.NEXT) this.#takeItems(params);
    else if (id === undefined && (method === wire.CREDIT || method === wire.CANCEL)) {
      this.dispatcher.control(method, params);
    } else if (nestsWithin(params, DEEPEST_NESTING)) return this.dispatcher.serve(message, respond, peer);
    else {
      const why = `The params are nested too deeply: the limit is ${DEEPEST_NESTING} levels`;
      if (id !== undefined) return respond(wire.refusal(id, INVALID_REQUEST, why), peer);
      peer.report(new RangeError(why));
    }
    respond(undefined, peer);
  }

  #takeItems(params: unknown): void {
    if (!Array.isArray(params)) return this.#calls?.item(params);
    // A subscriber may log out, and the rest of the pack is then as stale as a later frame would be.
    for (const item of params) if (this.follower.link.now.kind === 'open') this.#calls?.item(item);
  }

  /** A response is never answered, even a stray one, or two peers could refuse each other for ever. */
  #takeResponse(message: wire.RpcMessage, peer: LocalPeer): boolean {
    if (this.#calls?.answer(message)) return true;
    if (message.id === null && message.error) this.errors.next(wire.errorFrom(message.error, peer.extensions));
    return 'result' in message || 'error' in message;
  }
}

export function endpointOf(channel: MessageLink<unknown, unknown>): Endpoint {
  return shared(channel, 'endpoint', () => new Endpoint(channel));
}

/** Lax servers send `null` params, or notify with a bare value, and only `strict` holds that against them. */
function isRequest(message: unknown, strict: boolean): message is Incoming {
  if (!wire.isRpc(message)) return false;
  const { id, method, params } = message;
  if (typeof method !== 'string' || (id !== undefined && !wire.isId(id))) return false;
  return params === undefined || isRecord(params) || (!strict && (params === null || id === undefined));
}
