import { HANDLER_FAILED, METHOD_NOT_FOUND, type RpcMessage, TOO_BUSY, wire } from '../../rpc/index.js';
import { isRecord } from '../../support/checks.js';
import type { Guest } from './Guest.js';

const MOST_UNANSWERED = 65_536;

interface Offer {
  readonly frame: string;
  /** The tab that has it now, and then those that have not been asked yet. */
  guests: Guest[];
}

/** The server's JSON-RPC requests. Each is offered to one tab after another, until one has the method. */
export class IncomingCalls {
  readonly #send: (frame: string) => unknown;
  readonly #offers = new Map<wire.Id, Offer>();

  constructor(send: (frame: string) => unknown) {
    this.#send = send;
  }

  /** Says whether a message is a request, and so not for every tab. */
  take(message: unknown, guests: Guest[]): boolean {
    if (!wire.isRpc(message)) return false;
    const { id, method, params } = message;
    if (method === wire.CANCEL && isRecord(params) && wire.isId(params.id)) this.#offers.delete(params.id);
    if (method === undefined || !wire.isId(id)) return false;
    if (this.#offers.size >= MOST_UNANSWERED) this.#refuse(id, TOO_BUSY, 'Too busy');
    else this.#offer(id, { frame: JSON.stringify(message), guests });
    return true;
  }

  /** Gives a tab's response, if the server is to see it. */
  answer(guest: Guest, response: RpcMessage): RpcMessage | undefined {
    const id = response.id ?? null;
    const offer = this.#offers.get(id);
    if (offer?.guests[0] !== guest) return undefined;
    this.#offers.delete(id);
    if (response.error?.code !== METHOD_NOT_FOUND || offer.guests.length === 1) return response;
    this.#offer(id, { ...offer, guests: offer.guests.slice(1) });
    return undefined;
  }

  /** A request that a tab had when it went may have had its effect, and so is not offered to another. */
  forget(guest: Guest): void {
    for (const [id, offer] of this.#offers) {
      if (offer.guests[0] === guest) this.#refuse(id, HANDLER_FAILED, 'The tab that was serving it has gone');
      else offer.guests = offer.guests.filter((other) => other !== guest);
    }
  }

  #offer(id: wire.Id, offer: Offer): void {
    const [guest] = offer.guests;
    if (!guest) return this.#refuse(id, METHOD_NOT_FOUND, 'Method not found');
    this.#offers.set(id, offer);
    guest.post({ type: 'request', id, frame: offer.frame });
  }

  #refuse(id: wire.Id, code: number, why: string): void {
    this.#offers.delete(id);
    this.#send(JSON.stringify(wire.refusal(id, code, why)));
  }
}
