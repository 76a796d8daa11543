import type { SendHandle } from '../../connector/index.js';
import { uniqueId } from '../../requests/index.js';
import { type RpcMessage, wire } from '../../rpc/index.js';
import { isRecord } from '../../support/checks.js';
import { addToGroup } from './addToGroup.js';
import type { Follower } from './Follower.js';

/** For a server that leaves calls unanswered, and peers that cancel none. Past it the oldest is forgotten. */
const MOST_UNANSWERED = 1_000_000;

interface Asked {
  readonly guest: Follower;
  /** The id that the tab gave it. */
  readonly id: wire.Id;
  /** That of its frame, if it has one to itself. */
  readonly ticket: SendHandle | undefined;
}

/** The tabs' JSON-RPC requests. Each goes out under an id of the leader's, and its answer goes back under the tab's. */
export class OutgoingCalls {
  readonly #send: (frame: string) => unknown;
  readonly #maxMessageBytes: number;
  /** By the id on the wire. */
  readonly #asked = new Map<unknown, Asked>();
  readonly #wireIds = new Map<Follower, Map<unknown, wire.Id>>();

  constructor(send: (frame: string) => unknown, maxMessageBytes: number) {
    this.#send = send;
    this.#maxMessageBytes = maxMessageBytes;
  }

  /** Gives a tab's request or notification as the server is to see it, if it is to. */
  translate(guest: Follower, message: RpcMessage, ticket: SendHandle | undefined): RpcMessage | undefined {
    const { id, method, params } = message;
    if (id !== undefined && id !== null) {
      const request = { ...message, id: this.#add({ guest, id, ticket }) };
      if (method !== wire.STREAM || !isRecord(params) || typeof params.pack !== 'number') return request;
      return { ...request, params: { ...params, pack: Math.floor(Math.min(params.pack, this.#maxMessageBytes)) } };
    }
    if ((method !== wire.CANCEL && method !== wire.CREDIT) || !isRecord(params)) return message;
    const wireId = this.#wireIds.get(guest)?.get(params.id);
    if (method === wire.CANCEL && withdraw(this.#remove(wireId))) return undefined;
    return wireId === undefined ? undefined : { ...message, params: { ...params, id: wireId } };
  }

  /** Says whether a message is an answer or a stream's items. One that nobody waits for reaches no tab. */
  route(message: unknown, give: (guest: Follower, message: RpcMessage) => void): boolean {
    if (!wire.isRpc(message)) return false;
    const { id, method, params } = message;
    if (method === undefined && id !== undefined && id !== null) {
      const asked = this.#remove(id);
      if (asked) give(asked.guest, { ...message, id: asked.id });
      return true;
    }
    if (method !== wire.NEXT || id !== undefined) return false;
    const packs = new Map<Follower, object[]>();
    for (const item of [params].flat().filter(isRecord)) {
      const asked = this.#asked.get(item.id);
      if (asked) addToGroup(packs, asked.guest, { ...item, id: asked.id });
    }
    for (const [guest, items] of packs) give(guest, { ...message, params: Array.isArray(params) ? items : items[0] });
    return true;
  }

  /** For a tab that has gone. What it enqueued it may have stored, and is still to take effect. */
  cancelAll(guest: Follower): void {
    for (const id of this.#wireIds.get(guest)?.values() ?? []) {
      const asked = this.#remove(id);
      if (wire.messageIdOf(id) === undefined && !withdraw(asked))
        this.#send(JSON.stringify(wire.notification(wire.CANCEL, { id })));
    }
    this.#wireIds.delete(guest);
  }

  #add(asked: Asked): wire.Id {
    const messageId = wire.messageIdOf(asked.id);
    const wireId = messageId === undefined ? uniqueId() : wire.enqueuedId(uniqueId(), messageId);
    if (this.#asked.size >= MOST_UNANSWERED) this.#remove(this.#asked.keys().next().value);
    this.#asked.set(wireId, asked);
    this.#wireIds.set(
      asked.guest,
      (this.#wireIds.get(asked.guest) ?? new Map<unknown, wire.Id>()).set(asked.id, wireId),
    );
    return wireId;
  }

  #remove(wireId: unknown): Asked | undefined {
    const asked = this.#asked.get(wireId);
    this.#asked.delete(wireId);
    if (asked) this.#wireIds.get(asked.guest)?.delete(asked.id);
    return asked;
  }
}

/** Takes a request back if it still waits for the socket, and says whether it did. */
function withdraw(asked: Asked | undefined): boolean {
  if (!asked?.ticket || asked.ticket.written) return false;
  asked.ticket.withdraw();
  return true;
}
