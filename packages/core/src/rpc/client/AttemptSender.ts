import { disposedError, type MessageLink, SendHandle, type Socket } from '../../connector/index.js';
import { uniqueId } from '../../requests/index.js';
import type { Release } from '../../support/RefCount.js';
import { endpointOf } from '../Endpoint.js';
import { PeerCore } from '../PeerCore.js';
import { decideRetry, type RetryDecision } from '../retry.js';
import type { PeerOptions } from '../types.js';
import * as wire from '../wire.js';
import { trackLargestFrame } from './LargestFrame.js';
import type { CallReceiver, OutgoingCall } from './PendingCalls.js';
import { snapshot } from './snapshot.js';

/** The outcome of one attempt. `written` says whether the call had been written to the socket. */
export type AttemptOutcome =
  | { readonly retry: 'done'; readonly result: unknown }
  | { readonly retry: RetryDecision; readonly error: unknown; readonly written: boolean };

/**
 * Makes single attempts at enqueued calls, for a caller that keeps its own queue, as the outbox does. It never sends a
 * cancel, because the call should take effect even if nobody is waiting for its result.
 */
export class AttemptSender {
  readonly #peer: PeerCore;
  readonly #removeFromEndpoint: Release;
  #call: OutgoingCall | undefined;

  constructor(channel: MessageLink<unknown, unknown>, options: PeerOptions) {
    const endpoint = endpointOf(channel);
    this.#peer = new PeerCore(endpoint, options);
    this.#removeFromEndpoint = endpoint.addPeer(this.#peer);
  }

  /** `attempt` counts from 1, and sets the minimum delay after a "try again". */
  send(socket: Socket, messageId: string, method: string, params: unknown, attempt: number): Promise<AttemptOutcome> {
    const peer = this.#peer;
    const largestFrame = trackLargestFrame(peer.link.hooks);
    const handle = new SendHandle(socket);
    return new Promise((settle) => {
      const receiver: CallReceiver = {
        resolve: (result) => settle({ retry: 'done', result }),
        reject: (error) => {
          const tooBig = largestFrame.tooBigErrorFor(method, handle);
          const retry = tooBig ? 'never' : decideRetry(error, handle, attempt);
          settle({ retry, error: tooBig ?? error, written: handle.written });
        },
      };
      const id = wire.enqueuedId(uniqueId(), messageId);
      this.#call = { id, peer, method, receiver, handle, skipCancelOnClose: true };
      void peer.endpoint.calls.start(this.#call, snapshot(params));
    });
  }

  /** Ends the current attempt, if there is one, with a `DISPOSED` error. */
  abandon(): void {
    const call = this.#call;
    if (!call || !this.#peer.endpoint.calls.remove(call)) return;
    if (!call.handle.written) call.handle.withdraw();
    call.receiver.reject(disposedError('entry'));
  }

  dispose(): void {
    this.abandon();
    this.#removeFromEndpoint();
  }
}
