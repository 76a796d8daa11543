import { issuesOf, type SocketObserver } from '../../channel/index.js';
import type { Socket } from '../../connector/index.js';
import { abortError } from '../../support/abort.js';
import { isRecord, messageOf } from '../../support/checks.js';
import { Emitter } from '../../support/Emitter.js';
import { KeyedEmitter } from '../../support/KeyedEmitter.js';
import { isPromise, noop } from '../../support/promises.js';
import type { Release } from '../../support/RefCount.js';
import { sharedInstance } from '../../support/sharedInstance.js';
import { INVALID_PARAMS, METHOD_NOT_FOUND, NOT_LOGGED_IN } from '../errorCodes.js';
import type { PeerCore } from '../PeerCore.js';
import { tooBusy } from '../retry.js';
import { RpcError } from '../RpcError.js';
import * as wire from '../wire.js';
import { HandlerContext } from './HandlerContext.js';
import { type HandlerEntry, HandlerRegistry } from './HandlerRegistry.js';
import { type Incoming, IncomingCall, type Respond } from './IncomingCall.js';
import { ItemBatcher } from './ItemBatcher.js';
import type { ResponseWriter } from './ResponseWriter.js';
import { ServerSession } from './ServerSession.js';
import { StreamWriter } from './StreamWriter.js';

/** By when a caller that a drain has deferred should have a socket to another server. */
const RESTART_MS = 1000;
const SILENT: Pick<ResponseWriter, 'respond' | 'respondToBatch'> = { respond: noop, respondToBatch: () => noop };

/** Finds the handler for each incoming request, and runs it behind the login and within the bounds. */
export class Dispatcher {
  /** Observers of notifications by method, where `undefined` is those of all. */
  readonly observers = new KeyedEmitter<string | undefined, { method: string; params: unknown }>();
  /** Hears when the far end's identity may have changed. */
  readonly logins = new Emitter<void>();
  /** Never unset, so that disposing the peer that guards a channel cannot open it. */
  guarded = false;
  readonly #follower: SocketObserver<unknown, unknown>;
  readonly #handlers = new HandlerRegistry();
  readonly #streams = new HandlerRegistry();
  /** The peers with `authenticate`, of which the newest serves. */
  #guards: PeerCore[] = [];
  #served: ServerSession | undefined;
  /** Those of the open socket. Every incoming message asks for them, so they are looked up once. */
  #servers: Set<Dispatcher> | undefined;

  constructor(follower: SocketObserver<unknown, unknown>) {
    this.#follower = follower;
  }

  /** The open socket's, made on first use. */
  get served(): ServerSession {
    return (this.#served ??= new ServerSession(this.#follower, this.logins));
  }

  /** Whether the far end may not be served, or told anything, yet. */
  get locked(): boolean {
    return this.guarded && this.served.login.identity === undefined;
  }

  get serves(): boolean {
    return !this.#handlers.empty || !this.#streams.empty || !!this.#guards.length || !!this.#served?.workload.jobs.size;
  }

  get peers(): PeerCore[] {
    return [...this.#guards, ...this.#handlers.peers, ...this.#streams.peers];
  }

  /** Every channel on a socket sees every request, so one that serves nothing leaves them to one that does. */
  get replies(): typeof SILENT {
    if (this.#servers && !this.serves) for (const other of this.#servers) if (other.serves) return SILENT;
    return this.served.replies;
  }

  add(kind: 'call' | 'stream', method: string | undefined, service: HandlerEntry): Release {
    const remove = (kind === 'call' ? this.#handlers : this.#streams).add(method, service);
    this.#offerService();
    return remove;
  }

  guard(peer: PeerCore): Release {
    this.guarded = true;
    this.#guards.unshift(peer);
    this.#offerService();
    return () => (this.#guards = this.#guards.filter((other) => other !== peer));
  }

  opened(socket: Socket): void {
    this.#servers = serversOn(socket);
    this.#served = undefined;
    this.#offerService();
  }

  left(cause: Error): void {
    const served = this.#served;
    this.#served = undefined;
    this.#servers?.delete(this);
    this.#servers = undefined;
    served?.end(cause);
    this.logins.next();
  }

  /** `peer` answers where no handler's peer does. */
  serve(message: Incoming, respond: Respond, peer: PeerCore): void {
    const { id, method } = message;
    const { socket, drained } = this.served;
    if (id === undefined ? socket?.epoch.resetError : !socket?.open) return respond(undefined, peer);
    if (id !== undefined && drained) {
      // Any answer is final to a caller that knows no "try again", and these two can ride out the close instead.
      if (method === wire.STREAM || wire.messageIdOf(id) !== undefined) return respond(undefined, peer);
      return respond(wire.responseForError(id, tooBusy('The server is restarting', RESTART_MS)), peer);
    }
    if (method === wire.AUTH) return this.#serveLogin(message, respond, peer);
    if (this.locked) return refuse(message, NOT_LOGGED_IN, 'Not logged in', respond, peer);
    if (method === wire.STREAM) return this.#serveStream(message, respond, peer);
    this.#serveCall(message, respond, peer);
  }

  /** Acts on the far end's `rpc.cancel` or `rpc.credit`. */
  control(method: string, params: unknown): void {
    if (!isRecord(params) || !wire.isId(params.id)) return;
    const job = this.#served?.workload.jobs.get(params.id);
    if (method === wire.CANCEL) job?.abort(abortError('The caller cancelled'));
    else if (isCredit(params.credit)) job?.stream?.grant(params.credit);
  }

  #offerService(): void {
    if (this.serves) this.#servers?.add(this);
    if (this.#guards[0]) this.served.login.demand(this.#guards[0]);
  }

  #serveCall(message: Incoming, respond: Respond, peer: PeerCore): void {
    const { id, method, params } = message;
    const { served } = this;
    const { identity } = served.login;
    if (id === undefined) {
      const notification = { method, params };
      this.observers.get(method)?.next(notification);
      this.observers.get(undefined)?.next(notification);
    }
    const service =
      this.#handlers.get(method) ?? (method.startsWith('rpc.') ? undefined : this.#handlers.get(undefined));
    if (!service) return refuse(message, METHOD_NOT_FOUND, 'Method not found', respond, peer);
    const job = new IncomingCall(message, service.peer, respond);
    try {
      served.workload.checkRoom(service.peer);
      const result = service.run(parse(service, params), new HandlerContext(job, method, identity));
      if (isPromise(result)) served.track(job, result);
      else job.succeed(result);
    } catch (error) {
      job.fail(error);
    }
  }

  #serveStream(message: Incoming, respond: Respond, peer: PeerCore): void {
    const { served } = this;
    const { socket, workload, login } = served;
    const { method, params, credit, after, pack } = membersOf(message.params);
    if (message.id === undefined || !socket) return respond(undefined, peer);
    if (typeof method !== 'string' || !isCredit(credit)) {
      return refuse(message, INVALID_PARAMS, 'rpc.stream needs a method and a credit', respond, peer);
    }
    const service = this.#streams.get(method);
    if (!service) return refuse(message, METHOD_NOT_FOUND, 'Method not found', respond, peer);
    const job = new IncomingCall(message, service.peer, respond);
    try {
      workload.checkRoom(service.peer);
      const source = service.run(parse(service, params), new HandlerContext(job, method, login.identity, after));
      const packBytes = Math.min(isCredit(pack) ? pack : 0, service.peer.packBytes('writer'));
      const frames = packBytes ? this.#follower.link.jsonFrames : undefined;
      const packer = frames && (served.packer ??= new ItemBatcher(frames, socket));
      job.stream = new StreamWriter(job, { socket, backlogs: workload.backlogs, credit, packer, packBytes });
      served.track(job, job.stream.write(source));
    } catch (error) {
      job.fail(error);
    }
  }

  #serveLogin(message: Incoming, respond: Respond, peer: PeerCore): void {
    const { served } = this;
    const [guard] = this.#guards;
    const { stage, payload } = membersOf(message.params);
    if (!guard) return refuse(message, METHOD_NOT_FOUND, 'Method not found', respond, peer);
    if (!served.socket) return respond(undefined, peer);
    if (typeof stage !== 'string') {
      return refuse(message, INVALID_PARAMS, 'Invalid params: stage must be a string', respond, guard);
    }
    const job = new IncomingCall(message, guard, respond);
    try {
      served.workload.checkRoom(guard);
      served.track(job, served.login.step(job, stage, payload));
    } catch (error) {
      job.fail(error);
    }
  }
}

/** The channels on a socket that serve, or once did. */
export function serversOn(socket: Socket): Set<Dispatcher> {
  return sharedInstance(socket, 'servers', () => new Set());
}

function refuse({ id }: Incoming, code: number, why: string, respond: Respond, peer: PeerCore): void {
  respond(id === undefined ? undefined : wire.errorResponse(id, code, why), peer);
}

/** Gives the params that the handler is to see, or throws the refusal. */
function parse(service: HandlerEntry, params: unknown): unknown {
  try {
    return service.parse(params);
  } catch (error) {
    throw new RpcError(INVALID_PARAMS, `Invalid params: ${messageOf(error)}`, { issues: issuesOf(error) });
  }
}

function membersOf(params: unknown): Record<string, unknown> {
  return isRecord(params) ? params : {};
}

function isCredit(value: unknown): value is number {
  return typeof value === 'number' && Number.isSafeInteger(value) && value >= 0;
}
