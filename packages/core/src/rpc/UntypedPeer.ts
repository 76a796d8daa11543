import { distinctUntilChanged, map, Observable, type Subscriber, Subscription } from 'rxjs';
import { toParser } from '../channel/index.js';
import { type MessageLink, SendHandle, wrapError } from '../connector/index.js';
import { uniqueId } from '../requests/index.js';
import { check, checkNumber } from '../support/checks.js';
import { DISPOSE } from '../support/disposal.js';
import { noop, rejected, RESOLVED } from '../support/promises.js';
import type { Release } from '../support/RefCount.js';
import type { Caller } from './client/Caller.js';
import { CallQueue } from './client/CallQueue.js';
import type { Receiver } from './client/PendingCalls.js';
import { remoteStream } from './client/remoteStream.js';
import { type Endpoint, endpointOf } from './Endpoint.js';
import { PeerCore } from './PeerCore.js';
import { type BroadcastOptions, Broadcasts, ENCODED } from './server/Broadcasts.js';
import { drain } from './server/drain.js';
import type { HandlerEntry } from './server/HandlerRegistry.js';
import type {
  CallContext,
  CallOptions,
  DrainOptions,
  EnqueueOptions,
  PeerOptions,
  PerformOptions,
  RemoteStream,
  StreamOptions,
} from './types.js';
import { AUTH, authParams, CANCEL, checkRequest, CREDIT, NEXT, notification, STREAM } from './wire.js';

type Fallback = (method: string, params: unknown, context: CallContext) => unknown;

/** A {@link Peer} without its type maps. It checks arguments, and hands the work to its channel's endpoint. */
export class UntypedPeer {
  readonly #channel: MessageLink<unknown, unknown>;
  readonly #endpoint: Endpoint;
  readonly #peer: PeerCore;
  readonly #leave: Release;
  #queue: CallQueue | undefined;
  #error$: Observable<Error> | undefined;
  #identity$: Observable<unknown> | undefined;
  #broadcasts: Broadcasts | undefined;

  constructor(channel: MessageLink<unknown, unknown>, options: PeerOptions) {
    const endpoint = (this.#endpoint = endpointOf(channel));
    const peer = (this.#peer = new PeerCore(endpoint.follower.link, options));
    this.#channel = channel;
    this.#leave = endpoint.join(peer);
    if (peer.authenticate) this.#listenWhile(endpoint.dispatcher.guard(peer));
  }

  /** Keeps Vue from wrapping it in a proxy, through which private fields cannot be reached. */
  get [Symbol.toStringTag](): string {
    return 'Peer';
  }

  get error$(): Observable<Error> {
    return (this.#error$ ??= this.#untilLinkEnds((subscriber) => {
      subscriber.add(this.#peer.errors.subscribe(subscriber));
      subscriber.add(this.#endpoint.errors.subscribe(subscriber));
    }));
  }

  get stage(): string | undefined {
    return this.#endpoint.dispatcher.served.login.stage;
  }

  get identity(): unknown {
    return this.#endpoint.dispatcher.served.login.identity;
  }

  get identity$(): Observable<unknown> {
    const { logins } = this.#endpoint.dispatcher;
    return (this.#identity$ ??= this.#untilLinkEnds<void>((subscriber) => {
      subscriber.add(logins.subscribe(subscriber));
      subscriber.next();
    }).pipe(
      map(() => this.identity),
      distinctUntilChanged(),
    ));
  }

  get enqueued(): number {
    return this.#queue?.size ?? 0;
  }

  get #caller(): Caller {
    const { follower, calls } = this.#endpoint;
    return { peer: this.#peer, follower, calls };
  }

  call(method: string, params?: unknown, options?: CallOptions): Promise<unknown> {
    return new Promise((resolve, reject) => this.#call(method, params, options, { resolve, reject }));
  }

  call$(method: string, params?: unknown, options?: CallOptions): Observable<unknown> {
    return new Observable((subscriber) => {
      const id = this.#call(method, params, options, {
        resolve: (result) => {
          subscriber.next(result);
          subscriber.complete();
        },
        reject: (error) => subscriber.error(error),
      });
      return () => this.#endpoint.calls.drop(id);
    });
  }

  enqueue(method: string, params?: unknown, options: EnqueueOptions = {}): Promise<unknown> {
    const queue = (this.#queue ??= new CallQueue(this.#caller));
    return new Promise((resolve, reject) => queue.add(method, params, options, { resolve, reject }));
  }

  notify(method: string, params?: unknown, options?: BroadcastOptions): Promise<void> {
    const peer = this.#peer;
    let sending;
    try {
      checkRequest(method, params);
      peer.checkAlive();
      const message = notification(method, params);
      if (!options?.[ENCODED]) sending = peer.send(message, options);
      else {
        this.#broadcasts ??= new Broadcasts(peer, this.#endpoint.dispatcher);
        sending = this.#broadcasts.send(message, options[ENCODED]);
      }
    } catch (error) {
      sending = rejected(error);
    }
    if (sending === RESOLVED) return sending;
    sending.catch((error: unknown) => {
      if (!options?.signal?.aborted) peer.report(error);
    });
    return sending;
  }

  stream(method: string, params?: unknown, options?: StreamOptions): RemoteStream<unknown> {
    return remoteStream(this.#caller, method, params, options);
  }

  auth(stage: string, payload?: unknown): Promise<unknown> {
    return new Promise((resolve, reject) => {
      const passed = (reply: unknown): void => {
        this.#endpoint.dispatcher.served.login.passed(stage);
        resolve(reply);
      };
      this.#peer.checkExtensions('auth');
      this.#call(AUTH, authParams(stage, payload), undefined, { resolve: passed, reject });
    });
  }

  observe(method?: string, options?: PerformOptions<unknown>): Observable<unknown> {
    const parse = toParser(options?.schema);
    return this.#untilDisposed((subscriber) => {
      const next = (notification: { params: unknown }): void => {
        let value;
        try {
          value = parse(method === undefined ? notification : notification.params);
        } catch (cause) {
          return this.#peer.report(wrapError('DECODE_FAILED', `The params of "${method}" failed the schema`, cause));
        }
        subscriber.next(value);
      };
      const observer = {
        next,
        error: (error: unknown) => subscriber.error(error),
        complete: () => subscriber.complete(),
      };
      subscriber.add(this.#listenWhile(this.#endpoint.dispatcher.observers.subscribe(method, observer)));
    });
  }

  perform(method: string | Fallback, handler?: HandlerEntry['run'], options?: PerformOptions<unknown>): Subscription {
    if (typeof method === 'function') {
      return this.#serve('call', undefined, (params, context) => method(context.method, params, context));
    }
    checkServable(method);
    return this.#serve('call', method, handler, options);
  }

  performStream(method: string, handler: HandlerEntry['run'], options?: PerformOptions<unknown>): Subscription {
    checkServable(method);
    return this.#serve('stream', method, handler, options);
  }

  async drain(options?: DrainOptions): Promise<void> {
    const { follower, dispatcher } = this.#endpoint;
    const timeoutMs = checkNumber('timeoutMs', options?.timeoutMs ?? 10_000);
    // It goes on if the peer is disposed meanwhile.
    const unfollow = follower.follow();
    await drain(follower, dispatcher, timeoutMs).catch((error: unknown) => this.#peer.report(error));
    unfollow();
  }

  dispose(): void {
    if (this.#peer.disposed) return;
    this.#peer.dispose();
    this.#leave();
  }

  [DISPOSE](): void {
    this.dispose();
  }

  #call(method: string, params: unknown, options: CallOptions | undefined, receiver: Receiver): number {
    const peer = this.#peer;
    const { calls } = this.#endpoint;
    checkRequest(method, params);
    const timeoutMs = checkNumber('timeoutMs', options?.timeoutMs ?? peer.timeoutMs, 1);
    const id = uniqueId();
    void calls.start(
      { id, peer, method, receiver, handle: new SendHandle(), timeoutMs, signal: options?.signal },
      params,
    );
    return id;
  }

  #serve(
    kind: 'call' | 'stream',
    method: string | undefined,
    run?: HandlerEntry['run'],
    options?: PerformOptions<unknown>,
  ): Subscription {
    const peer = this.#peer;
    check(typeof run === 'function', 'The handler', 'a function');
    peer.checkAlive();
    return this.#listenWhile(
      this.#endpoint.dispatcher.add(kind, method, { peer, run, parse: toParser(options?.schema) }),
    );
  }

  /** Listens for as long as a registration lasts, which is no longer than the peer. */
  #listenWhile(unregister: Release): Subscription {
    let release = noop;
    const unwatch = this.#peer.onDispose(() => registration.unsubscribe());
    const registration = new Subscription(() => {
      unregister();
      unwatch();
      release();
    });
    release = this.#endpoint.follower.hold();
    // Holding may dial, and whoever hears of that may dispose the peer.
    if (registration.closed) release();
    return registration;
  }

  #untilDisposed<T>(start: (subscriber: Subscriber<T>) => void): Observable<T> {
    return new Observable((subscriber) => {
      if (this.#peer.disposed) return subscriber.complete();
      subscriber.add(this.#peer.onDispose(() => subscriber.complete()));
      start(subscriber);
    });
  }

  #untilLinkEnds<T>(start: (subscriber: Subscriber<T>) => void): Observable<T> {
    return this.#untilDisposed((subscriber) => {
      start(subscriber);
      subscriber.add(this.#channel.state$.subscribe({ complete: () => subscriber.complete() }));
    });
  }
}

function checkServable(method: string): void {
  checkRequest(method, undefined);
  check(![AUTH, CANCEL, CREDIT, NEXT, STREAM].includes(method), 'The method', `your own, not the protocol's ${method}`);
}
