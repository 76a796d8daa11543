import { isObservable, type Subscription } from 'rxjs';
import { isSocketError, type MessageLink } from '../connector/index.js';
import { isRecord } from '../support/checks.js';
import { Requests } from './calling/Requests.js';
import { Line } from './Line.js';
import type { LocalPeer } from './LocalPeer.js';
import { Dispatcher, type Incoming } from './serving/Dispatcher.js';
import type { Respond } from './serving/Job.js';
import * as wire from './wire.js';

/** Handlers and validators often recurse, and deeper params could exhaust their stack. */
const DEEPEST_NESTING = 128;

/** What all of a channel's peers share, so that they never mix up replies or answer twice. It sorts what comes in. */
export class Endpoint {
  readonly line: Line;
  readonly requests: Requests;
  readonly dispatcher: Dispatcher;
  readonly #channel: MessageLink<unknown, unknown>;
  readonly #members = new Set<LocalPeer>();
  /** Speaks for the channel: the first strict peer, or else the first. */
  #lead: LocalPeer | undefined;
  #following: Subscription | undefined;

  constructor(channel: MessageLink<unknown, unknown>) {
    this.#channel = channel;
    this.line = new Line(channel, {
      next: (value) => this.#receive(value),
      error: (error: unknown) => {
        this.dispatcher.observers.end((group) => group.error(error));
        for (const member of this.#members) member.report(error);
      },
      complete: () => this.dispatcher.observers.end((group) => group.complete()),
    });
    this.requests = new Requests(this.line);
    this.dispatcher = new Dispatcher(this.line);
  }

  join(member: LocalPeer): void {
    this.#members.add(member);
    if (!this.#lead || (member.strict && !this.#lead.strict)) this.#lead = member;
    if (this.#members.size === 1) {
      this.#following = this.line.follow();
      const errors = 'error$' in this.#channel && this.#channel.error$;
      if (isObservable(errors)) this.#following.add(errors.subscribe((error) => this.#unreadable(error)));
    }
  }

  leave(member: LocalPeer): void {
    this.requests.dismiss(member);
    this.dispatcher.conversation.dismiss(member);
    this.#members.delete(member);
    if (member === this.#lead) this.#lead = [...this.#members].find(({ strict }) => strict) ?? [...this.#members][0];
    if (!this.#members.size) this.#following?.unsubscribe();
  }

  #unreadable(error: unknown): void {
    const lead = this.#lead;
    if (!lead?.strict || !isSocketError(error) || error.code !== 'DECODE_FAILED') return;
    this.dispatcher.conversation.respond(wire.refusal(null, wire.PARSE_ERROR, 'Parse error'), lead);
    lead.report(error);
  }

  #receive(value: unknown): void {
    const lead = this.#lead;
    const { conversation } = this.dispatcher;
    if (!lead) return;
    if (!Array.isArray(value) || !value.length) return this.#sort(value, conversation.respond, lead);
    if (!lead.strict && !value.some(wire.isRpc)) return;
    if (value.length > lead.maxInFlight) {
      const why = `A batch of ${value.length} is too large: maxInFlight is ${lead.maxInFlight}`;
      return conversation.respond(wire.refusal(null, wire.TOO_BUSY, why), lead);
    }
    const respond = conversation.respondToBatch(value.length, lead);
    for (const message of value) this.#sort(message, respond, lead, true);
  }

  #sort(message: unknown, respond: Respond, lead: LocalPeer, inBatch = false): void {
    if (wire.isRpc(message) && message.method === undefined && this.#takeResponse(message, lead)) {
      return respond(undefined, lead);
    }
    if (!isRequest(message, lead.strict)) {
      // Without `strict`, only what is plainly meant for us is refused: the socket may carry other traffic.
      const id = wire.isRpc(message) && wire.isId(message.id) ? message.id : undefined;
      const ours = lead.strict || inBatch || id !== undefined;
      return respond(ours ? wire.refusal(id ?? null, wire.INVALID_REQUEST, 'Invalid Request') : undefined, lead);
    }
    const { id, method, params } = message;
    if (id === undefined && method === wire.NEXT) this.requests.item(params);
    else if (id === undefined && (method === wire.CREDIT || method === wire.CANCEL))
      this.dispatcher.steer(method, params);
    else if (nestsWithin(params, DEEPEST_NESTING)) return this.dispatcher.serve(message, respond, lead);
    else {
      const why = `The params are nested too deeply: the limit is ${DEEPEST_NESTING} levels`;
      if (id !== undefined) return respond(wire.refusal(id, wire.INVALID_REQUEST, why), lead);
      lead.report(new RangeError(why));
    }
    respond(undefined, lead);
  }

  /** A response is never answered, even a stray one, or two peers could refuse each other for ever. */
  #takeResponse(message: wire.RpcMessage, lead: LocalPeer): boolean {
    if (this.requests.answer(message)) return true;
    if (lead.strict && message.id === null && message.error) lead.report(wire.errorFrom(message.error));
    return 'result' in message || 'error' in message;
  }
}

/** Lax servers send `null` params, or notify with a bare value, and only `strict` holds that against them. */
function isRequest(message: unknown, strict: boolean): message is Incoming {
  if (!wire.isRpc(message)) return false;
  const { id, method, params } = message;
  if (typeof method !== 'string' || (id !== undefined && !wire.isId(id))) return false;
  return params === undefined || isRecord(params) || (!strict && (params === null || id === undefined));
}

function nestsWithin(value: unknown, levels: number): boolean {
  if (!isRecord(value) || ArrayBuffer.isView(value)) return true;
  if (!levels) return false;
  if (Array.isArray(value)) return value.every((part) => nestsWithin(part, levels - 1));
  for (const key in value) if (typeof value[key] === 'object' && !nestsWithin(value[key], levels - 1)) return false;
  return true;
}
