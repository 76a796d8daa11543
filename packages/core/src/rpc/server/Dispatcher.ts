import { issuesOf, isValidatorFault } from '../../channel/index.js';
import { SendHandle, type Socket } from '../../connector/index.js';
import { abortError } from '../../support/abort.js';
import { isRecord, messageOf } from '../../support/checks.js';
import { Emitter } from '../../support/Emitter.js';
import { isPromise } from '../../support/promises.js';
import type { Release } from '../../support/RefCount.js';
import { sharedInstance } from '../../support/sharedInstance.js';
import type { Endpoint } from '../Endpoint.js';
import { INVALID_PARAMS, NOT_LOGGED_IN } from '../errorCodes.js';
import type { PeerCore } from '../PeerCore.js';
import { type RequestServer, serversOn } from '../RequestServer.js';
import type { Respond, Responder } from '../responders.js';
import { tooBusy } from '../retry.js';
import { RpcError } from '../RpcError.js';
import type { IncomingRequest, RpcMessage } from '../wire.js';
import * as wire from '../wire.js';
import { HandlerContext } from './HandlerContext.js';
import { type HandlerEntry, HandlerRegistry } from './HandlerRegistry.js';
import { IncomingCall } from './IncomingCall.js';
import { ServerSession } from './ServerSession.js';
import { StreamWriter } from './StreamWriter.js';

/** The delay that a draining server asks for. By then the caller should be connected to another server. */
const RESTART_DELAY_MS = 1000;

/**
 * The serving half of one channel. It finds the handler for each request, checks the login and the quota, and runs it.
 */
export class Dispatcher implements RequestServer {
  /** Emits when the remote end's identity may have changed. */
  readonly identityChanges = new Emitter<void>();
  /** This is never unset, so disposing the peer that has `authenticate` does not open the channel to everyone. */
  requiresLogin = false;
  readonly #endpoint: Endpoint;
  readonly #callHandlers = new HandlerRegistry();
  readonly #streamHandlers = new HandlerRegistry();
  /** The peers that have `authenticate`, newest first. The newest serves the logins. */
  #authenticators: PeerCore[] = [];
  #session: ServerSession | undefined;

  constructor(endpoint: Endpoint) {
    this.#endpoint = endpoint;
  }

  /** The state of the open socket. It is created on first use. */
  get session(): ServerSession {
    return (this.#session ??= new ServerSession(this.#endpoint.observer, this.identityChanges));
  }

  /** While this is true, the remote end is neither served nor sent broadcasts. */
  get isAwaitingLogin(): boolean {
    return this.requiresLogin && this.session.login.identity === undefined;
  }

  get isServing(): boolean {
    const hasHandlers = !this.#callHandlers.isEmpty || !this.#streamHandlers.isEmpty;
    return hasHandlers || !!this.#authenticators.length || !!this.#session?.quota.calls.size;
  }

  get peers(): PeerCore[] {
    return [...this.#authenticators, ...this.#callHandlers.peers, ...this.#streamHandlers.peers];
  }

  get responder(): Responder {
    return this.session.responder;
  }

  addHandler(kind: 'call' | 'stream', method: string | undefined, handler: HandlerEntry): Release {
    const remove = (kind === 'call' ? this.#callHandlers : this.#streamHandlers).add(method, handler);
    this.#startServing();
    return remove;
  }

  addAuthenticator(peer: PeerCore): Release {
    this.requiresLogin = true;
    this.#authenticators.unshift(peer);
    this.#startServing();
    return () => (this.#authenticators = this.#authenticators.filter((other) => other !== peer));
  }

  drain(): Promise<void> {
    return this.session.drain();
  }

  onOpen(): void {
    this.#session = undefined;
    this.#startServing();
  }

  onClose(socket: Socket, cause: Error): void {
    const session = this.#session;
    this.#session = undefined;
    serversOn(socket).delete(this);
    session?.end(cause);
    this.identityChanges.next();
  }

  onLoginStage(stage: string): void {
    this.session.login.stage = stage;
  }

  onControl(method: string, params: unknown): void {
    if (!isRecord(params) || !wire.isId(params.id)) return;
    const call = this.#session?.quota.calls.get(params.id);
    if (method === wire.CANCEL) call?.abort(abortError('The caller cancelled'));
    else if (isCount(params.credit)) call?.stream?.addCredit(params.credit);
  }

  onRequest(request: IncomingRequest, respond: Respond, defaultPeer: PeerCore): void {
    const { id, method } = request;
    const { socket, isDraining } = this.session;
    // A notification is still delivered just after its socket has closed, but a request could no longer be answered.
    const isStale = id === undefined ? socket?.epoch.resetError : !socket?.open;
    if (isStale) return respond(undefined, defaultPeer);
    if (id !== undefined && isDraining) return respond(responseWhileDraining(id, method), defaultPeer);
    if (method === wire.AUTH) return this.#serveLogin(request, respond, defaultPeer);
    if (this.isAwaitingLogin)
      return respond(wire.errorResponseTo(request, NOT_LOGGED_IN, 'Not logged in'), defaultPeer);
    if (method === wire.STREAM) this.#serveStream(request, respond, defaultPeer);
    else this.#serveCall(request, respond, defaultPeer);
  }

  /** Tells the socket's other channels that this one serves, and starts the login timeout. */
  #startServing(): void {
    const { socket } = this.#endpoint.observer;
    if (socket && this.isServing) serversOn(socket).add(this);
    if (this.#authenticators[0]) this.session.login.startTimeout(this.#authenticators[0]);
  }

  #serveCall(request: IncomingRequest, respond: Respond, defaultPeer: PeerCore): void {
    const { id, method, params } = request;
    const { session } = this;
    const { identity } = session.login;
    if (id === undefined) this.#endpoint.emitNotification(request);
    // The fallback handler does not get the protocol's own methods.
    const handler =
      this.#callHandlers.get(method) ?? (method.startsWith('rpc.') ? undefined : this.#callHandlers.get(undefined));
    if (!handler) return respond(wire.methodNotFound(request), defaultPeer);
    const call = new IncomingCall(request, handler.peer, respond);
    const context = new HandlerContext(call, method, identity);
    const run = (): unknown => {
      // A call that has waited may no longer be wanted. After a drain or a drop, its caller sends it again.
      if (id !== undefined && (call.ended || session.isDraining)) return call.suppressResponse();
      if (call.ended) return handler.peer.report(new Error(`"${method}" was dropped while it was waiting`));
      return handler.run(parseParams(handler, params), context);
    };
    try {
      const { maxInFlight } = handler.peer;
      const canWait = id === undefined || context.messageId;
      if (!canWait) session.quota.checkRoom(maxInFlight);
      const result = canWait ? session.quota.runInTurn(maxInFlight, context.messageId, run) : run();
      if (isPromise(result)) session.track(call, result);
      else call.succeed(result);
    } catch (error) {
      call.fail(error);
    }
  }

  #serveStream(request: IncomingRequest, respond: Respond, defaultPeer: PeerCore): void {
    const { session } = this;
    const { socket, quota, login } = session;
    const { method, params, credit, after, pack, numbered } = membersOf(request.params);
    if (request.id === undefined || !socket) return respond(undefined, defaultPeer);
    if (typeof method !== 'string' || !isCount(credit)) {
      return respond(
        wire.errorResponseTo(request, INVALID_PARAMS, 'rpc.stream needs a method and a credit'),
        defaultPeer,
      );
    }
    const handler = this.#streamHandlers.get(method);
    if (!handler) return respond(wire.methodNotFound(request), defaultPeer);
    const call = new IncomingCall(request, handler.peer, respond);
    try {
      quota.checkRoom(handler.peer.maxInFlight);
      const source = handler.run(parseParams(handler, params), new HandlerContext(call, method, login.identity, after));
      const maxPackBytes = Math.min(isCount(pack) ? pack : 0, handler.peer.maxPackBytes('writer'));
      const batcher = maxPackBytes ? session.itemBatcher : undefined;
      const handle = new SendHandle(socket, 'item');
      const { backlogs } = quota;
      call.stream = new StreamWriter(call, { handle, backlogs, credit, numbered: !!numbered, batcher, maxPackBytes });
      session.track(call, call.stream.run(source));
    } catch (error) {
      call.fail(error);
    }
  }

  #serveLogin(request: IncomingRequest, respond: Respond, defaultPeer: PeerCore): void {
    const { session } = this;
    const [peer] = this.#authenticators;
    const { stage, payload } = membersOf(request.params);
    if (!peer) return respond(wire.methodNotFound(request), defaultPeer);
    if (!session.socket) return respond(undefined, defaultPeer);
    if (typeof stage !== 'string') {
      return respond(wire.errorResponseTo(request, INVALID_PARAMS, 'Invalid params: stage must be a string'), peer);
    }
    const call = new IncomingCall(request, peer, respond);
    try {
      // A login needs no slot, so that a client can refresh its token during a backlog.
      session.quota.checkRoom();
      session.track(call, session.login.serveStep(call, stage, payload));
    } catch (error) {
      call.fail(error);
    }
  }
}

/** Returns the channel's dispatcher. The first peer on a channel creates it and attaches it to the endpoint. */
export function dispatcherOf(endpoint: Endpoint): Dispatcher {
  return sharedInstance(endpoint, 'dispatcher', () => (endpoint.server = new Dispatcher(endpoint)));
}

/**
 * Streams and enqueued calls get no response, so their callers send them again when the socket closes. An error would
 * be final for a caller that does not understand `retryAfterMs`.
 */
function responseWhileDraining(id: wire.Id, method: string): RpcMessage | undefined {
  if (method === wire.STREAM || wire.messageIdOf(id) !== undefined) return undefined;
  return wire.responseForError(id, tooBusy('The server is restarting', RESTART_DELAY_MS));
}

/** Returns the params for the handler, or throws the error for the caller. */
function parseParams(handler: HandlerEntry, params: unknown): unknown {
  try {
    return handler.parse(params);
  } catch (error) {
    if (isValidatorFault(handler.schema, error)) throw error;
    throw new RpcError(INVALID_PARAMS, `Invalid params: ${messageOf(error)}`, { issues: issuesOf(error) });
  }
}

function membersOf(params: unknown): Record<string, unknown> {
  return isRecord(params) ? params : {};
}

function isCount(value: unknown): value is number {
  return typeof value === 'number' && Number.isSafeInteger(value) && value >= 0;
}
