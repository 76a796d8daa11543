import { isObservable } from 'rxjs';
import { channelLinkOf, SocketObserver, type SocketObserverHandler } from '../channel/index.js';
import { isSocketError, type LinkState, type MessageLink, type Socket, TRY_AGAIN_LATER } from '../connector/index.js';
import { isRecord, toError } from '../support/checks.js';
import { Emitter } from '../support/Emitter.js';
import { KeyedEmitter } from '../support/KeyedEmitter.js';
import { isWithinDepth, MAX_DEPTH } from '../support/nestingDepth.js';
import { noop } from '../support/promises.js';
import { RefCount, type Release } from '../support/RefCount.js';
import { sharedInstance } from '../support/sharedInstance.js';
import { PendingCalls } from './client/PendingCalls.js';
import { INVALID_REQUEST, PARSE_ERROR, TOO_BUSY } from './errorCodes.js';
import { PeerCore } from './PeerCore.js';
import { isAnyChannelServing, type RequestServer } from './RequestServer.js';
import { directResponder, type Respond, type Responder, SILENT_RESPONDER } from './responders.js';
import type { IncomingRequest } from './wire.js';
import * as wire from './wire.js';

/**
 * The JSON-RPC end of one channel. All clients and peers on a channel share it, so they never take each other's
 * responses or answer a request twice. It passes responses and stream items to `calls`, and requests to `server`.
 */
export class Endpoint implements SocketObserverHandler<unknown> {
  readonly observer: SocketObserver<unknown, unknown>;
  /** The subscribers of `observe()`, by method. Those that observe every method are under `undefined`. */
  readonly notifications = new KeyedEmitter<string | undefined, { method: string; params: unknown }>();
  /** Errors that concern every peer on the channel. */
  readonly errors = new Emitter<Error>();
  server: RequestServer | undefined;
  readonly channel: MessageLink<unknown, unknown>;
  /**
   * Counts peers and running drains. Only one peer is stored, so the others can be collected without being disposed.
   */
  readonly #peers = new RefCount((inUse) => this.#onPeersChanged(inUse));
  #stopWatchingErrors = noop;
  /** The first `strict` peer, or else the first peer. */
  #preferredPeer: PeerCore | undefined;
  #fallbackPeer: PeerCore | undefined;
  #calls: PendingCalls | undefined;

  constructor(channel: MessageLink<unknown, unknown>) {
    this.channel = channel;
    this.observer = new SocketObserver(channelLinkOf(channel), this);
  }

  /** Created on first use, because most of a server's peers never make a call. */
  get calls(): PendingCalls {
    return (this.#calls ??= new PendingCalls(this.observer));
  }

  /** The peer whose options apply to messages that no handler is responsible for, such as unknown methods. */
  get #defaultPeer(): PeerCore {
    return this.#preferredPeer ?? (this.#fallbackPeer ??= new PeerCore(this, {}));
  }

  get #responder(): Responder {
    const { server, observer } = this;
    if (server?.isServing) return server.responder;
    // Every channel on a socket sees every request. If another channel serves, our "method not found" would be wrong.
    if (observer.socket && isAnyChannelServing(observer.socket)) return SILENT_RESPONDER;
    return server?.responder ?? directResponder(observer.socket);
  }

  /** Registers a peer. Call the result after the peer has been disposed. */
  addPeer(peer: PeerCore): Release {
    this.#considerAsDefault(peer);
    const release = this.#peers.retain();
    return () => {
      if (peer === this.#preferredPeer) {
        this.#preferredPeer = undefined;
        for (const other of this.server?.peers ?? []) this.#considerAsDefault(other);
      }
      this.#calls?.releaseIfIdle();
      release();
    };
  }

  /** Keeps `observer.socket` up to date until the result is called, even if every peer is disposed meanwhile. */
  retain(): Release {
    return this.#peers.retain();
  }

  emitNotification({ method, params }: IncomingRequest): void {
    const notification = { method, params };
    this.notifications.next(method, notification);
    this.notifications.next(undefined, notification);
  }

  onOpen(socket: Socket): void {
    this.server?.onOpen(socket);
    this.#calls?.resumeAll();
  }

  onClose(socket: Socket, cause: Error): void {
    this.server?.onClose(socket, cause);
    this.#calls?.failAllOn(socket, cause);
  }

  onStateChange(state: LinkState): void {
    this.#calls?.onStateChange(state);
  }

  onError(error: unknown): void {
    const { socket } = this.observer;
    // The retry policy gave up, so the calls get the connector's own error, such as `TIMEOUT`, instead of the socket's.
    if (socket?.cause) this.#calls?.failAllOn(socket, error);
    for (const emitter of this.notifications.removeAll()) emitter.error(error);
    this.errors.next(toError(error));
  }

  onComplete(): void {
    for (const emitter of this.notifications.removeAll()) emitter.complete();
  }

  onMessage(value: unknown): void {
    const peer = this.#defaultPeer;
    if (Array.isArray(value) && value.length) this.#routeBatch(value, peer);
    else if (!this.#routeToCaller(value, peer)) this.#routeToServer(value, this.#responder.respond, peer, false);
  }

  #routeBatch(messages: unknown[], peer: PeerCore): void {
    if (!peer.strict && !messages.some(wire.isRpc)) return;
    if (messages.length > peer.maxInFlight) {
      const message = `A batch of ${messages.length} is too large: maxInFlight is ${peer.maxInFlight}`;
      return this.#responder.respond(wire.errorResponse(null, TOO_BUSY, message), peer);
    }
    const respond = this.#responder.respondToBatch(messages.length, peer);
    for (const message of messages) {
      if (this.#routeToCaller(message, peer)) respond(undefined, peer);
      else this.#routeToServer(message, respond, peer, true);
    }
  }

  /** Handles a response or a stream's items. Returns false for any other message. */
  #routeToCaller(message: unknown, peer: PeerCore): boolean {
    if (!wire.isRpc(message)) return false;
    if (message.method === undefined) {
      if (this.#calls?.onResponse(message)) return true;
      if (message.id === null && message.error) this.errors.next(wire.errorFrom(message.error, peer.extensions));
      // Even an unexpected response is never answered, or two peers could exchange error responses for ever.
      return 'result' in message || 'error' in message;
    }
    if (message.method !== wire.NEXT || message.id !== undefined || !isRequest(message, peer.strict)) return false;
    this.#calls?.onStreamItems(message.params);
    return true;
  }

  #routeToServer(message: unknown, respond: Respond, peer: PeerCore, isInBatch: boolean): void {
    if (!isRequest(message, peer.strict)) {
      // Without `strict` the socket may carry other traffic, so only a message that is clearly for us gets an error.
      const id = wire.isRpc(message) && wire.isId(message.id) ? message.id : undefined;
      const isForUs = peer.strict || isInBatch || id !== undefined;
      return respond(isForUs ? wire.errorResponse(id ?? null, INVALID_REQUEST, 'Invalid Request') : undefined, peer);
    }
    const { id, method, params } = message;
    if (id === undefined && (method === wire.CREDIT || method === wire.CANCEL)) {
      this.server?.onControl(method, params);
      respond(undefined, peer);
    } else if (!isWithinDepth(message, MAX_DEPTH + 1)) {
      // Every member is checked, and not only `params`, because a handler keeps the whole request in memory.
      const problem = `The request is nested too deeply: the limit is ${MAX_DEPTH} levels`;
      if (id === undefined) peer.report(new RangeError(problem));
      respond(wire.errorResponseTo(message, INVALID_REQUEST, problem), peer);
    } else if (this.server) {
      this.server.onRequest(message, respond, peer);
    } else {
      // An earlier message of the same batch may have led to a `reset()`.
      if (id === undefined && !this.observer.socket?.epoch.resetError) this.emitNotification(message);
      respond(wire.methodNotFound(message), peer);
    }
  }

  #considerAsDefault(peer: PeerCore): void {
    if (!this.#preferredPeer || (peer.strict && !this.#preferredPeer.strict)) this.#preferredPeer = peer;
  }

  #onPeersChanged(hasPeers: boolean): void {
    this.#stopWatchingErrors();
    this.observer.setIdleMode(hasPeers ? 'sockets' : 'off');
    if (hasPeers) this.#stopWatchingErrors = this.#watchChannelErrors();
  }

  #watchChannelErrors(): Release {
    const next = (error: unknown): void => this.#onChannelError(error);
    // For our own channels this avoids an RxJS subscription, which would cost each of a server's sockets 2 kB.
    const { errors } = this.observer.link;
    if (errors) return errors.subscribe({ next });
    const channel = this.channel;
    if (!('error$' in channel) || !isObservable(channel.error$)) return noop;
    const subscription = channel.error$.subscribe(next);
    return () => subscription.unsubscribe();
  }

  #onChannelError(error: unknown): void {
    if (!isSocketError(error)) return;
    const peer = this.#defaultPeer;
    const { socket } = this.observer;
    const isCodecBehind = error.closeCode === TRY_AGAIN_LATER;
    const wasFrameSkipped = isCodecBehind || error.code === 'DECODE_FAILED';
    if (socket && isCodecBehind && this.server?.isServing) {
      // The codec is so far behind that it skipped a frame. That may have been a request, whose caller must find out.
      peer.closeSocket(socket, TRY_AGAIN_LATER, 'Too many frames are waiting to be decoded');
    }
    if (peer.strict && error.code === 'DECODE_FAILED') {
      this.#responder.respond(wire.errorResponse(null, PARSE_ERROR, 'Parse error'), peer);
      peer.report(error);
    } else if (wasFrameSkipped && this.#calls?.size && !this.observer.link.jsonFrames) {
      // The frame may have been a response, in which case its call will never be answered.
      this.errors.next(error);
    }
  }
}

export function endpointOf(channel: MessageLink<unknown, unknown>): Endpoint {
  return sharedInstance(channel, 'rpcEndpoint', () => new Endpoint(channel));
}

/** Some servers send `null` params, or a notification whose params are a bare value. Only `strict` rejects those. */
function isRequest(message: unknown, strict: boolean): message is IncomingRequest {
  if (!wire.isRpc(message)) return false;
  const { id, method, params } = message;
  if (typeof method !== 'string' || (id !== undefined && !wire.isId(id))) return false;
  return params === undefined || isRecord(params) || (!strict && (params === null || id === undefined));
}
