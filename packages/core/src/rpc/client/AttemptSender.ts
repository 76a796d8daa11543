import { disposedError, type MessageLink, SendHandle, type Socket } from '../../connector/index.js';
import { uniqueId } from '../../requests/index.js';
import type { Release } from '../../support/RefCount.js';
import { type Endpoint, endpointOf } from '../Endpoint.js';
import { PeerCore } from '../PeerCore.js';
import { nextTry, tooBig } from '../retry.js';
import type { PeerOptions } from '../types.js';
import { enqueuedId } from '../wire.js';
import type { Call } from './PendingCalls.js';
import { snapshot } from './snapshot.js';

/** How one try went. `taken` says whether the socket had taken the call. */
export type AttemptOutcome =
  | { readonly next: 'done'; readonly result: unknown }
  | { readonly next: 'never' | 'next socket' | number; readonly error: unknown; readonly taken: boolean };

/** Sends enqueued calls one try at a time, for a queue that is kept elsewhere. It never cancels one. */
export class AttemptSender {
  readonly #endpoint: Endpoint;
  readonly #peer: PeerCore;
  readonly #leave: Release;
  #call: Call | undefined;

  constructor(channel: MessageLink<unknown, unknown>, options: PeerOptions) {
    this.#endpoint = endpointOf(channel);
    this.#peer = new PeerCore(this.#endpoint.follower.link, options);
    this.#leave = this.#endpoint.join(this.#peer);
  }

  /** `tries` sets the wait after a "try again" that names none. */
  send(socket: Socket, messageId: string, method: string, params: unknown, tries: number): Promise<AttemptOutcome> {
    const ticket = new SendHandle(socket, 'enqueued');
    return new Promise((settle) => {
      const resolve = (result: unknown): void => settle({ next: 'done', result });
      const reject = (error: unknown): void =>
        settle({ next: nextTry(error, ticket, tries), error: tooBig(method, ticket) ?? error, taken: ticket.written });
      this.#call = {
        id: enqueuedId(uniqueId(), messageId),
        peer: this.#peer,
        method,
        receiver: { resolve, reject },
        handle: ticket,
      };
      void this.#endpoint.calls.start(this.#call, snapshot(params));
    });
  }

  /** Ends the try that is under way, if one is, with `DISPOSED`. */
  abandon(): void {
    const call = this.#call;
    if (!call || !this.#endpoint.calls.remove(call)) return;
    if (!call.handle.written) call.handle.withdraw();
    call.receiver.reject(disposedError('entry'));
  }

  dispose(): void {
    this.abandon();
    this.#leave();
  }
}
