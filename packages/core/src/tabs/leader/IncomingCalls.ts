import { HANDLER_FAILED, METHOD_NOT_FOUND, type RpcMessage, TOO_BUSY, wire } from '../../rpc/index.js';
import { isRecord } from '../../support/checks.js';
import { MessageType } from '../protocol.js';
import type { Follower } from './Follower.js';

const MOST_UNANSWERED = 65_536;

interface Offer {
  readonly frame: string;
  /** The tabs that have not said whether they serve. */
  readonly undecided: Set<Follower>;
  /** The tab that has it now, and then the others that serve. */
  willing: Follower[];
}

/** The server's JSON-RPC requests. Each is given to one serving tab after another, until one has the method. */
export class IncomingCalls {
  readonly #send: (frame: string) => unknown;
  readonly #offers = new Map<wire.Id, Offer>();

  constructor(send: (frame: string) => unknown) {
    this.#send = send;
  }

  /** Says whether a message is a request, and so not for every tab. */
  take(message: unknown, guests: ReadonlySet<Follower>): boolean {
    if (!wire.isRpc(message)) return false;
    const { id, method, params } = message;
    if (method === wire.CANCEL && isRecord(params) && wire.isId(params.id)) this.#offers.delete(params.id);
    if (method === undefined || !wire.isId(id)) return false;
    if (this.#offers.size >= MOST_UNANSWERED) this.#refuse(id, TOO_BUSY, 'Too busy');
    else {
      const offer = { frame: JSON.stringify(message), undecided: new Set(guests), willing: [] };
      this.#offers.set(id, offer);
      for (const guest of [...guests]) guest.post({ type: MessageType.Offer, id });
      this.#passOn(id, offer);
    }
    return true;
  }

  offered(guest: Follower, id: wire.Id, serves: boolean): void {
    const offer = this.#offers.get(id);
    if (!offer?.undecided.delete(guest)) return;
    const isTaken = offer.willing.length > 0;
    if (serves) offer.willing.push(guest);
    if (!isTaken) this.#passOn(id, offer);
  }

  /** Gives a tab's response, if the server is to see it. */
  answer(guest: Follower, response: RpcMessage): RpcMessage | undefined {
    const id = response.id ?? null;
    const offer = this.#offers.get(id);
    if (offer?.willing[0] !== guest) return undefined;
    if (response.error?.code !== METHOD_NOT_FOUND) {
      this.#offers.delete(id);
      return response;
    }
    offer.willing.shift();
    this.#passOn(id, offer);
    return undefined;
  }

  /** A request that a tab had when it went may have had its effect, and so is not given to another. */
  forget(guest: Follower): void {
    for (const [id, offer] of this.#offers) {
      if (offer.willing[0] === guest) this.#refuse(id, HANDLER_FAILED, 'The tab that was serving it has gone');
      offer.willing = offer.willing.filter((other) => other !== guest);
      this.offered(guest, id, false);
    }
  }

  #passOn(id: wire.Id, { frame, undecided, willing: [guest] }: Offer): void {
    if (guest) guest.post({ type: MessageType.Request, id, frame });
    else if (!undecided.size) this.#refuse(id, METHOD_NOT_FOUND, 'Method not found');
  }

  #refuse(id: wire.Id, code: number, why: string): void {
    this.#offers.delete(id);
    this.#send(JSON.stringify(wire.errorResponse(id, code, why)));
  }
}
