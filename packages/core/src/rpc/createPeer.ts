import { distinctUntilChanged, map, Observable, type Subscriber, Subscription } from 'rxjs';
import { type BroadcastOptions, type ChannelSource, ENCODED, toChannel, toParser } from '../channel/index.js';
import { causedBy, linkOf, type MessageLink, SocketError } from '../connector/index.js';
import { check, checkNumber } from '../support/checks.js';
import type { Release } from '../support/Holds.js';
import { DONE, rejected } from '../support/promises.js';
import { shared } from '../support/shared.js';
import type { UntypedApi } from './api.js';
import type { Caller } from './calling/Caller.js';
import { CallQueue } from './calling/CallQueue.js';
import type { Receiver } from './calling/PendingRequests.js';
import { remoteStream } from './calling/remoteStream.js';
import { Endpoint } from './Endpoint.js';
import { LocalPeer } from './LocalPeer.js';
import type { Service } from './serving/Registry.js';
import type {
  CallContext,
  CallOptions,
  DrainOptions,
  EnqueueOptions,
  Peer,
  PeerOptions,
  PerformOptions,
  RemoteStream,
  StreamOptions,
} from './types.js';
import { AUTH, authParams, CANCEL, checkRequest, CREDIT, NEXT, notification, type RpcMessage, STREAM } from './wire.js';

/** Nobody awaits `notifyAll`, so what it leaves waiting for a slow peer needs a bound of its own. */
const MOST_WAITING_BROADCASTS = 65_536;

type Fallback = (method: string, params: unknown, context: CallContext) => unknown;

/**
 * Makes one end of a JSON-RPC 2.0 conversation. Either end may call the other. It listens, and so holds the socket,
 * only while it has a call, stream, observer, handler or `authenticate`.
 * @typeParam Remote - The far end's methods, such as `{ add: { request: [a: number, b: number]; response: number } }`.
 * @typeParam Local - The methods that this end serves or observes.
 * @typeParam Identity - What `authenticate` gives.
 */
export function createPeer<Remote = UntypedApi, Local = UntypedApi, Identity = unknown>(
  source: ChannelSource<unknown, unknown>,
  options: PeerOptions<Identity> = {},
): Peer<Remote, Local, Identity> {
  // The maps exist only for the compiler: what is on the wire is the user's word, unless a schema checks it.
  return new UntypedPeer(toChannel(source), options) as Peer<Remote, Local, Identity>;
}

class UntypedPeer {
  readonly #channel: MessageLink<unknown, unknown>;
  readonly #endpoint: Endpoint;
  readonly #peer: LocalPeer;
  readonly #caller: Caller;
  readonly #leave: Release;
  #queue: CallQueue | undefined;
  #error$: Observable<Error> | undefined;
  #identity$: Observable<unknown> | undefined;
  #waitingBroadcasts = 0;

  constructor(channel: MessageLink<unknown, unknown>, options: PeerOptions) {
    const peer = (this.#peer = new LocalPeer(linkOf(channel), options));
    const endpoint = (this.#endpoint = shared(channel, 'endpoint', () => new Endpoint(channel)));
    this.#channel = channel;
    this.#caller = { peer, follower: endpoint.follower, requests: endpoint.requests, lasting: endpoint.lasting };
    this.#leave = endpoint.join(peer);
    if (peer.authenticate) this.#listenWhile(endpoint.dispatcher.guard(peer));
  }

  get error$(): Observable<Error> {
    return (this.#error$ ??= this.#untilLinkEnds((subscriber) => {
      subscriber.add(this.#peer.errors.add(subscriber));
      subscriber.add(this.#endpoint.errors.add(subscriber));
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
      subscriber.add(logins.add(subscriber));
      subscriber.next();
    }).pipe(
      map(() => this.identity),
      distinctUntilChanged(),
    ));
  }

  get enqueued(): number {
    return this.#queue?.size ?? 0;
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
      return () => this.#endpoint.requests.abandon(id);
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
      sending = options?.[ENCODED] ? this.#broadcast(message, options) : peer.send(message, options);
    } catch (error) {
      sending = rejected(error);
    }
    if (sending === DONE) return sending;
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
          return this.#peer.report(causedBy('DECODE_FAILED', `The params of "${method}" failed the schema`, cause));
        }
        subscriber.next(value);
      };
      const observer = {
        next,
        error: (error: unknown) => subscriber.error(error),
        complete: () => subscriber.complete(),
      };
      subscriber.add(this.#listenWhile(this.#endpoint.dispatcher.observers.add(method, observer)));
    });
  }

  perform(method: string | Fallback, handler?: Service['run'], options?: PerformOptions<unknown>): Subscription {
    if (typeof method === 'function') {
      return this.#serve('call', undefined, (params, context) => method(context.method, params, context));
    }
    checkServable(method);
    return this.#serve('call', method, handler, options);
  }

  performStream(method: string, handler: Service['run'], options?: PerformOptions<unknown>): Subscription {
    checkServable(method);
    return this.#serve('stream', method, handler, options);
  }

  async drain(options?: DrainOptions): Promise<void> {
    const { follower, dispatcher } = this.#endpoint;
    const timeoutMs = checkNumber('timeoutMs', options?.timeoutMs ?? 10_000);
    if (!follower.socket) return;
    // It goes on if the peer is disposed meanwhile.
    const unfollow = follower.follow();
    await dispatcher.served.drain(timeoutMs).catch((error: unknown) => this.#peer.report(error));
    unfollow();
  }

  dispose(): void {
    if (this.#peer.disposed) return;
    this.#peer.dispose();
    this.#leave();
  }

  [Symbol.dispose](): void {
    this.dispose();
  }

  #call(method: string, params: unknown, options: CallOptions | undefined, receiver: Receiver): number {
    const { requests, peer } = this.#caller;
    checkRequest(method, params);
    const timeoutMs = checkNumber('timeoutMs', options?.timeoutMs ?? peer.timeoutMs, 1);
    const id = requests.nextId();
    void requests.start({ id, peer, method, params, receiver, timeoutMs, signal: options?.signal });
    return id;
  }

  /** This peer's part of `notifyAll`. What is meant for a login goes on that login's socket alone. */
  #broadcast(message: RpcMessage, options: BroadcastOptions): Promise<void> {
    const { dispatcher } = this.#endpoint;
    if (dispatcher.locked) return DONE;
    if (this.#waitingBroadcasts >= MOST_WAITING_BROADCASTS) {
      throw new SocketError('BUFFER_FULL', `${MOST_WAITING_BROADCASTS} of notifyAll's messages are already waiting`);
    }
    const only = this.identity === undefined ? undefined : dispatcher.served.socket?.only;
    // `prepare` may make the message this peer's own.
    const sending = this.#peer.send(message, this.#peer.prepare ? only : only ? { ...options, ...only } : options);
    if (sending === DONE) return sending;
    const settled = (): number => this.#waitingBroadcasts--;
    this.#waitingBroadcasts++;
    sending.then(settled, settled);
    return sending;
  }

  #serve(
    kind: 'call' | 'stream',
    method: string | undefined,
    run?: Service['run'],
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
    const registration = new Subscription(unregister);
    registration.add(this.#peer.onDispose(() => registration.unsubscribe()));
    registration.add(this.#endpoint.follower.hold());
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
