import { Observable } from 'rxjs';
import { toParser } from '../../channel/index.js';
import { type AbortOptions, type PendingSend, SendHandle, toPublicSend, wrapError } from '../../connector/index.js';
import { uniqueId } from '../../requests/index.js';
import { checkNumber } from '../../support/checks.js';
import { DISPOSE } from '../../support/disposal.js';
import { rejected } from '../../support/promises.js';
import type { Release } from '../../support/RefCount.js';
import type { PeerCore } from '../PeerCore.js';
import type { CallOptions, EnqueueOptions, PerformOptions, RemoteStream, StreamOptions } from '../types.js';
import type { RpcMessage } from '../wire.js';
import * as wire from '../wire.js';
import { CallQueue } from './CallQueue.js';
import type { CallReceiver } from './PendingCalls.js';
import { remoteStream } from './remoteStream.js';

/** Implements {@link RpcClient}, without the types of the API map. `PeerImpl` extends it with the serving methods. */
export class RpcClientImpl {
  readonly #peer: PeerCore;
  readonly #removeFromEndpoint: Release;
  #queue: CallQueue | undefined;
  #error$: Observable<Error> | undefined;

  constructor(peer: PeerCore) {
    this.#peer = peer;
    this.#removeFromEndpoint = peer.endpoint.addPeer(peer);
  }

  /** Stops Vue from wrapping this object in a proxy, which would break its private fields. */
  get [Symbol.toStringTag](): string {
    return 'RpcClient';
  }

  get error$(): Observable<Error> {
    const peer = this.#peer;
    return (this.#error$ ??= peer.untilLinkEnds((subscriber) => {
      subscriber.add(peer.errors.subscribe(subscriber));
      subscriber.add(peer.endpoint.errors.subscribe(subscriber));
    }));
  }

  get enqueued(): number {
    return this.#queue?.size ?? 0;
  }

  call(method: string, params?: unknown, options?: CallOptions): Promise<unknown> {
    return new Promise((resolve, reject) => this.#startCall(method, params, options, { resolve, reject }));
  }

  call$(method: string, params?: unknown, options?: CallOptions): Observable<unknown> {
    return new Observable((subscriber) => {
      const id = this.#startCall(method, params, options, {
        resolve: (result) => {
          subscriber.next(result);
          subscriber.complete();
        },
        reject: (error) => subscriber.error(error),
      });
      return () => this.#peer.endpoint.calls.abandonById(id);
    });
  }

  enqueue(method: string, params?: unknown, options: EnqueueOptions = {}): Promise<unknown> {
    const queue = (this.#queue ??= new CallQueue(this.#peer));
    return new Promise((resolve, reject) => queue.add(method, params, options, { resolve, reject }));
  }

  notify(method: string, params?: unknown, options?: AbortOptions): Promise<void> {
    const peer = this.#peer;
    let pending;
    try {
      wire.checkRequest(method, params);
      peer.checkNotDisposed();
      pending = this.sendNotification(wire.notification(method, params), options);
    } catch (error) {
      pending = rejected(error);
    }
    // Users often do not await a notification, so a failure is also reported.
    pending?.catch((error: unknown) => {
      if (!options?.signal?.aborted) peer.report(error);
    });
    return toPublicSend(pending);
  }

  stream(method: string, params?: unknown, options?: StreamOptions): RemoteStream<unknown> {
    return remoteStream(this.#peer, method, params, options);
  }

  auth(stage: string, payload?: unknown): Promise<unknown> {
    return new Promise((resolve, reject) => {
      const onPassed = (reply: unknown): void => {
        this.#peer.endpoint.server?.onLoginStage(stage);
        resolve(reply);
      };
      this.#peer.checkExtensions('auth');
      this.#startCall(wire.AUTH, wire.authParams(stage, payload), undefined, { resolve: onPassed, reject });
    });
  }

  observe(method?: string, options?: PerformOptions<unknown>): Observable<unknown> {
    const peer = this.#peer;
    const parse = toParser(options?.schema);
    return peer.untilDisposed((subscriber) => {
      const unsubscribe = peer.endpoint.notifications.subscribe(method, {
        next: (notification) => {
          let value;
          try {
            value = parse(method === undefined ? notification : notification.params);
          } catch (cause) {
            return peer.report(wrapError('DECODE_FAILED', `The params of "${method}" failed the schema`, cause));
          }
          subscriber.next(value);
        },
        error: (error) => subscriber.error(error),
        complete: () => subscriber.complete(),
      });
      subscriber.add(peer.keepOpenFor(unsubscribe));
    });
  }

  dispose(): void {
    if (this.#peer.disposed) return;
    this.#peer.dispose();
    this.#removeFromEndpoint();
  }

  [DISPOSE](): void {
    this.dispose();
  }

  protected sendNotification(message: RpcMessage, options: AbortOptions | undefined): PendingSend {
    return this.#peer.send(message, options);
  }

  /** Returns the call's id. */
  #startCall(method: string, params: unknown, options: CallOptions | undefined, receiver: CallReceiver): number {
    const peer = this.#peer;
    wire.checkRequest(method, params);
    const timeoutMs = checkNumber('timeoutMs', options?.timeoutMs ?? peer.timeoutMs, 1);
    const id = uniqueId();
    const call = { id, peer, method, receiver, handle: new SendHandle(), timeoutMs, signal: options?.signal };
    void peer.endpoint.calls.start(call, params);
    return id;
  }
}
