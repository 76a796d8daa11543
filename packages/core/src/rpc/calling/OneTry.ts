import { freshId } from '../../channel/index.js';
import { disposedError, type MessageLink, type Socket, Ticket } from '../../connector/index.js';
import type { Release } from '../../support/Holds.js';
import { type Endpoint, endpointOf } from '../Endpoint.js';
import { LocalPeer } from '../LocalPeer.js';
import { nextTry, tooBig } from '../tryAgain.js';
import type { PeerOptions } from '../types.js';
import { enqueuedId } from '../wire.js';
import type { Call } from './Calls.js';
import { snapshot } from './snapshot.js';

/** How one try went. `taken` says whether the socket had taken the call. */
export type Verdict =
  | { readonly next: 'done'; readonly result: unknown }
  | { readonly next: 'never' | 'next socket' | number; readonly error: unknown; readonly taken: boolean };

/** Sends enqueued calls one try at a time, for a queue that is kept elsewhere. It never cancels one. */
export class OneTry {
  readonly #endpoint: Endpoint;
  readonly #peer: LocalPeer;
  readonly #leave: Release;
  #call: Call | undefined;

  constructor(channel: MessageLink<unknown, unknown>, options: PeerOptions) {
    this.#endpoint = endpointOf(channel);
    this.#peer = new LocalPeer(this.#endpoint.follower.link, options);
    this.#leave = this.#endpoint.join(this.#peer);
  }

  /** `tries` sets the wait after a "try again" that names none. */
  send(socket: Socket, messageId: string, method: string, params: unknown, tries: number): Promise<Verdict> {
    const ticket = new Ticket(socket, 'enqueued');
    return new Promise((settle) => {
      const resolve = (result: unknown): void => settle({ next: 'done', result });
      const reject = (error: unknown): void =>
        settle({ next: nextTry(error, ticket, tries), error: tooBig(method, ticket) ?? error, taken: ticket.taken });
      this.#call = {
        id: enqueuedId(freshId(), messageId),
        peer: this.#peer,
        method,
        receiver: { resolve, reject },
        ticket,
      };
      void this.#endpoint.calls.start(this.#call, snapshot(params));
    });
  }

  /** Ends the try that is under way, if one is, with `DISPOSED`. */
  abandon(): void {
    const call = this.#call;
    if (!call || !this.#endpoint.calls.remove(call)) return;
    if (!call.ticket.taken) call.ticket.withdraw();
    call.receiver.reject(disposedError('entry'));
  }

  dispose(): void {
    this.abandon();
    this.#leave();
  }
}
