import { isRecord, messageOf } from '../../support/checks.js';
import { Groups } from '../../support/Groups.js';
import { isPromise } from '../../support/promises.js';
import type { Line } from '../Line.js';
import type { LocalPeer } from '../LocalPeer.js';
import { RpcError } from '../RpcError.js';
import * as wire from '../wire.js';
import { Context, Job, type Respond } from './Job.js';
import { loginService } from './loginService.js';
import { Registry, type Service } from './Registry.js';
import { ServedSocket } from './ServedSocket.js';
import { StreamWriter } from './StreamWriter.js';

/** A well-formed incoming request or notification. */
export type Incoming = wire.RpcMessage & { method: string };

/** Finds the handler for each incoming request, and runs it behind the login and within the bounds. */
export class Dispatcher {
  readonly handlers = new Registry();
  readonly streams = new Registry();
  /** Observers of notifications by method, where `undefined` is those of all. */
  readonly observers = new Groups<string | undefined, { method: string; params: unknown }>();
  conversation: ServedSocket;
  readonly #logins = new Registry();
  /** Never unset, so that disposing the peer that guards a channel cannot open it. */
  #guarded = false;

  constructor(line: Line) {
    this.conversation = new ServedSocket(line);
    line.watch({
      connected: (socket) => (this.conversation = new ServedSocket(line, socket)),
      dropped: (cause) => this.conversation.end(cause),
    });
  }

  guard(member: LocalPeer): () => void {
    this.#guarded = true;
    return this.#logins.add(
      wire.AUTH,
      loginService(member, () => this.conversation),
    );
  }

  /** `lead` speaks for the channel where no handler's peer does. */
  serve(message: Incoming, respond: Respond, lead: LocalPeer): void {
    const { id, method, params } = message;
    const { identity, socket } = this.conversation;
    if (id !== undefined && !socket) return respond(undefined, lead);
    if (method === wire.AUTH) return this.#start(this.#logins.get(method), message, respond, lead);
    if (this.#guarded && identity === undefined) {
      return respond(id === undefined ? id : wire.refusal(id, wire.NOT_LOGGED_IN, 'Not logged in'), lead);
    }
    if (method === wire.STREAM) return this.#startStream(message, respond, lead);
    if (id === undefined) {
      const notification = { method, params };
      this.observers.get(method)?.next(notification);
      this.observers.get(undefined)?.next(notification);
    }
    const service = this.handlers.get(method) ?? (method.startsWith('rpc.') ? undefined : this.handlers.get(undefined));
    this.#start(service, message, respond, lead);
  }

  /** Acts on the far end's `rpc.cancel` or `rpc.credit`. */
  steer(method: string, params: unknown): void {
    if (!isRecord(params) || !wire.isId(params.id)) return;
    const job = this.conversation.find(params.id);
    if (method === wire.CANCEL) job?.abort(new DOMException('The caller cancelled', 'AbortError'));
    else if (isCredit(params.credit)) job?.stream?.grant(params.credit);
  }

  #start(service: Service | undefined, message: Incoming, respond: Respond, lead: LocalPeer): void {
    const { id, method, params } = message;
    if (!service)
      return respond(id === undefined ? id : wire.refusal(id, wire.METHOD_NOT_FOUND, 'Method not found'), lead);
    const { conversation } = this;
    const job = new Job(message, service.member, respond);
    try {
      const result = service.run(this.#admit(service, params), new Context(job, method, conversation.identity));
      if (isPromise(result)) conversation.track(job, result);
      else job.succeed(result);
    } catch (error) {
      job.fail(error);
    }
  }

  #startStream(message: Incoming, respond: Respond, lead: LocalPeer): void {
    const { conversation } = this;
    const { id, params: request } = message;
    const { method, params, credit, after }: Record<string, unknown> = isRecord(request) ? request : {};
    if (id === undefined || !conversation.socket) return respond(undefined, lead);
    if (typeof method !== 'string' || !isCredit(credit)) {
      return respond(wire.refusal(id, wire.INVALID_PARAMS, 'rpc.stream needs a method and a credit'), lead);
    }
    const service = this.streams.get(method);
    if (!service) return this.#start(undefined, message, respond, lead);
    const job = new Job(message, service.member, respond);
    const writer = (job.stream = new StreamWriter(job, conversation.socket, credit));
    try {
      const source = service.run(this.#admit(service, params), new Context(job, method, conversation.identity, after));
      conversation.track(job, writer.pump(source));
    } catch (error) {
      job.fail(error);
    }
  }

  /** Gives the params that the handler is to see, or throws the refusal. */
  #admit({ member, parse }: Service, params: unknown): unknown {
    if (this.conversation.busy >= member.maxInFlight) {
      throw new RpcError(wire.TOO_BUSY, `Too busy: maxInFlight is ${member.maxInFlight}`);
    }
    try {
      return parse(params);
    } catch (error) {
      throw new RpcError(wire.INVALID_PARAMS, `Invalid params: ${messageOf(error)}`);
    }
  }
}

function isCredit(value: unknown): value is number {
  return typeof value === 'number' && Number.isSafeInteger(value) && value >= 0;
}
