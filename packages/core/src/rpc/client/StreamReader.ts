import type { Observer } from 'rxjs';
import { SendHandle, SocketError } from '../../connector/index.js';
import { uniqueId } from '../../requests/index.js';
import { Scope } from '../../support/Scope.js';
import { Timer } from '../../support/Timer.js';
import type { PeerCore } from '../PeerCore.js';
import { decideRetry, REPORTED_DEFERRALS } from '../retry.js';
import type { StreamOptions } from '../types.js';
import * as wire from '../wire.js';
import type { CallReceiver, Resumable } from './PendingCalls.js';
import { snapshot } from './snapshot.js';

interface ReaderOptions extends StreamOptions {
  readonly method: string;
  readonly params: unknown;
  /** The most items that may be on their way or unconsumed. */
  readonly window: number;
}

/** One `rpc.stream` request. A resumed stream makes a new one on each socket. */
interface StreamRequest {
  readonly id: number;
  readonly handle: SendHandle;
}

/**
 * Reads one remote stream, for one subscriber or loop.
 *
 * Flow control works with credit: the server may send one item for each credit that we have granted. We grant `window`
 * at the start, and grant more only for items that the consumer has taken. So the server's remaining credit, plus
 * `#unconsumed`, plus `#consumedSinceGrant` always equals `window`. That is what bounds our memory. Credit is granted
 * half a window at a time, which keeps the server busy without costing a message for each item.
 *
 * With `resume`, the reader remembers the last cursor that it received, and after a drop asks for the items after it.
 * Items that arrived but were not yet consumed are kept, so the new request's credit is reduced by their number.
 */
export class StreamReader implements Resumable {
  readonly #peer: PeerCore;
  readonly #method: string;
  readonly #resumes: boolean;
  readonly #window: number;
  readonly #consumer: Observer<unknown>;
  /** Closed when the stream stops. */
  readonly #scope = new Scope();
  readonly #retryTimer = new Timer();
  /** The link state's `version` when the stream was started. */
  readonly #startVersion: number;
  #params: unknown;
  #cursor: unknown;
  #request: StreamRequest | undefined;
  /** How many requests in a row have been deferred, since the last item or drop. */
  #deferrals = 0;
  #unconsumed = 0;
  #consumedSinceGrant = 0;

  constructor(peer: PeerCore, options: ReaderOptions, consumer: Observer<unknown>) {
    this.#peer = peer;
    this.#method = options.method;
    this.#params = options.params;
    this.#resumes = !!options.resume;
    this.#window = options.window;
    this.#cursor = options.after;
    this.#consumer = consumer;
    this.#startVersion = peer.link.linkState.version;
  }

  start(): void {
    const peer = this.#peer;
    try {
      peer.checkExtensions('stream');
      wire.checkRequest(this.#method, this.#params);
      peer.checkNotDisposed();
      if (!this.#resumes) return this.#sendRequest(new SendHandle());
      this.#params = snapshot(this.#params);
    } catch (error) {
      return this.#fail(error);
    }
    peer.endpoint.calls.addResumable(this, peer, this.#scope);
    const { phase, cause } = peer.link.linkState;
    if (phase === 'lost' || phase === 'detached') this.#fail(cause);
    else this.resume();
  }

  stop(): void {
    this.#retryTimer.stop();
    this.#abandonRequest();
    this.#scope.close();
  }

  resume(): void {
    const { socket } = this.#peer.endpoint.observer;
    const needsRequest = !this.#request && !this.#retryTimer.running && !this.#scope.closed && !this.#peer.disposed;
    if (needsRequest && socket?.open) this.#sendRequest(new SendHandle(socket));
  }

  failOlderThan(version: number, cause: SocketError): void {
    if (this.#startVersion < version) this.#fail(cause);
  }

  /** The consumer must call this once for each item that it has taken. */
  markConsumed(): void {
    this.#unconsumed--;
    if (++this.#consumedSinceGrant >= this.#window / 2) this.#grantCredit();
  }

  #grantCredit(): void {
    const request = this.#request;
    const socket = request?.handle.socket ?? this.#peer.endpoint.observer.socket;
    if (!request || !socket?.open) return;
    const message = wire.notification(wire.CREDIT, { id: request.id, credit: this.#consumedSinceGrant });
    this.#consumedSinceGrant = 0;
    // Without this credit the stream would stall, so a failed send counts as a failure of the request.
    this.#peer.send(message, socket.pinned)?.catch((error: unknown) => {
      if (request === this.#request) this.#onRequestFailed(error, request);
    });
  }

  #sendRequest(handle: SendHandle): void {
    const peer = this.#peer;
    const request = { id: uniqueId(), handle };
    const pack = peer.maxPackBytes('reader');
    this.#request = request;
    this.#consumedSinceGrant = 0;
    const params = {
      method: this.#method,
      ...(this.#params !== undefined && { params: this.#params }),
      credit: this.#window - this.#unconsumed,
      ...(pack && { pack }),
      // A codec or schema of the user's own may skip a message. With numbered items, the gap can be detected.
      ...(!peer.link.jsonFrames && { numbered: true }),
      ...(this.#cursor !== undefined && { after: this.#cursor }),
    };
    let received = 0;
    const receiver: CallReceiver = {
      onItem: (item) => {
        if (!this.#failIfGap(item.index, received++)) this.#onItem(item);
      },
      resolve: (count) => {
        if (this.#failIfGap(count, received)) return;
        this.stop();
        this.#consumer.complete();
      },
      reject: (error) => this.#onRequestFailed(error, request),
    };
    void peer.endpoint.calls.start({ id: request.id, peer, method: wire.STREAM, receiver, handle }, params);
  }

  /** Fails the stream if the server says that it has sent more items than we have received, and returns true if so. */
  #failIfGap(sent: unknown, received: number): boolean {
    const hasGap = typeof sent === 'number' && sent > received;
    if (hasGap) this.#fail(new SocketError('DECODE_FAILED', `An item of "${this.#method}" could not be decoded`));
    return hasGap;
  }

  #onItem({ cursor, value }: Record<string, unknown>): void {
    if (++this.#unconsumed + this.#consumedSinceGrant > this.#window) {
      return this.#fail(new SocketError('BUFFER_FULL', `The remote end overran streamWindow (${this.#window})`));
    }
    this.#deferrals = 0;
    if (cursor !== undefined) this.#cursor = cursor;
    // An item without a value only marks a position.
    if (value === undefined) this.markConsumed();
    else this.#consumer.next(value);
  }

  #onRequestFailed(error: unknown, { handle }: StreamRequest): void {
    const decision = this.#resumes ? decideRetry(error, handle, ++this.#deferrals) : 'never';
    if (decision === 'never') return this.#fail(error);
    if (decision === 'next socket') this.#deferrals = 0;
    else this.#retryTimer.start(decision, () => this.resume());
    this.#abandonRequest();
    if (this.#deferrals === REPORTED_DEFERRALS) this.#peer.report(error);
  }

  #abandonRequest(): void {
    const request = this.#request;
    this.#request = undefined;
    if (request) this.#peer.endpoint.calls.abandonById(request.id);
  }

  #fail(error: unknown): void {
    this.stop();
    this.#consumer.error(error);
  }
}
