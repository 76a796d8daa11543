import { map, Observable, type Subscriber, Subscription } from 'rxjs';
import { type ChannelSource, toChannel, toParser } from '../channel/index.js';
import type { AbortOptions, MessageLink } from '../connector/index.js';
import { check, checkNumber } from '../support/checks.js';
import { DONE, rejected } from '../support/promises.js';
import { shared } from '../support/shared.js';
import type { UntypedApi } from './api.js';
import { CallQueue } from './calling/CallQueue.js';
import { remoteStream } from './calling/remoteStream.js';
import type { Caller, Receiver } from './calling/Requests.js';
import { Endpoint } from './Endpoint.js';
import { LocalPeer } from './LocalPeer.js';
import type { Registry, Service } from './serving/Registry.js';
import type {
  CallContext,
  CallOptions,
  EnqueueOptions,
  Peer,
  PeerOptions,
  PerformOptions,
  RemoteStream,
  StreamOptions,
} from './types.js';
import { AUTH, authParams, CANCEL, checkRequest, CREDIT, NEXT, notification, STREAM } from './wire.js';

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
  readonly error$: Observable<Error>;
  readonly #endpoint: Endpoint;
  readonly #member: LocalPeer;
  readonly #caller: Caller;
  readonly #queue: CallQueue;

  constructor(channel: MessageLink<unknown, unknown>, options: PeerOptions) {
    const member = (this.#member = new LocalPeer(channel, options));
    const endpoint = (this.#endpoint = shared(channel, 'rpc', () => new Endpoint(channel)));
    this.#caller = { line: endpoint.line, requests: endpoint.requests, member };
    this.#queue = new CallQueue(this.#caller);
    this.error$ = this.#untilDisposed((subscriber) => {
      subscriber.add(member.errors.add(subscriber));
      subscriber.add(channel.state$.subscribe({ complete: () => subscriber.complete() }));
    });
    endpoint.join(member);
    if (member.authenticate) this.#listenWhile(endpoint.dispatcher.guard(member));
  }

  get stage(): string | undefined {
    const { socket, stage } = this.#endpoint.dispatcher.conversation;
    return socket && stage;
  }

  get enqueued(): number {
    return this.#queue.size;
  }

  call(method: string, params?: unknown, options?: CallOptions): Promise<unknown> {
    return new Promise((resolve, reject) => this.#call(method, params, options, { resolve, reject }));
  }

  call$(method: string, params?: unknown, options?: CallOptions): Observable<unknown> {
    return new Observable((subscriber) => {
      const id = this.#call(method, params, options, {
        resolve: (result) => (subscriber.next(result), subscriber.complete()),
        reject: (error) => subscriber.error(error),
      });
      return () => void this.#endpoint.requests.abandon(id);
    });
  }

  enqueue(method: string, params?: unknown, options: EnqueueOptions = {}): Promise<unknown> {
    return new Promise((resolve, reject) => this.#queue.add(method, params, options, { resolve, reject }));
  }

  notify(method: string, params?: unknown, options?: AbortOptions): Promise<void> {
    const member = this.#member;
    let sending;
    try {
      checkRequest(method, params);
      member.checkAlive();
      sending = member.send(notification(method, params), options);
    } catch (error) {
      sending = rejected(error);
    }
    if (sending !== DONE) sending.catch((error: unknown) => options?.signal?.aborted || member.report(error));
    return sending;
  }

  stream(method: string, params?: unknown, options?: StreamOptions): RemoteStream<unknown> {
    return remoteStream(this.#caller, method, params, options);
  }

  auth(stage: string, payload?: unknown): Promise<unknown> {
    return new Promise((resolve, reject) => {
      const passed = (reply: unknown): void => {
        this.#endpoint.dispatcher.conversation.stage = stage;
        resolve(reply);
      };
      this.#call(AUTH, authParams(stage, payload), undefined, { resolve: passed, reject });
    });
  }

  observe(method?: string): Observable<unknown> {
    const notifications = this.#untilDisposed<{ params: unknown }>((subscriber) => {
      subscriber.add(this.#listenWhile(this.#endpoint.dispatcher.observers.add(method, subscriber)));
    });
    return method === undefined ? notifications : notifications.pipe(map(({ params }) => params));
  }

  perform(method: string | Fallback, handler?: Service['run'], options?: PerformOptions<unknown>): Subscription {
    const { handlers } = this.#endpoint.dispatcher;
    if (typeof method === 'function') {
      return this.#serve(handlers, undefined, (params, context) => method(context.method, params, context));
    }
    checkServable(method);
    return this.#serve(handlers, method, handler, options);
  }

  performStream(method: string, handler: Service['run'], options?: PerformOptions<unknown>): Subscription {
    checkServable(method);
    return this.#serve(this.#endpoint.dispatcher.streams, method, handler, options);
  }

  dispose(): void {
    const member = this.#member;
    if (member.disposed) return;
    member.dispose();
    this.#endpoint.leave(member);
  }

  [Symbol.dispose](): void {
    this.dispose();
  }

  #call(method: string, params: unknown, options: CallOptions | undefined, receiver: Receiver): number {
    const { requests, member } = this.#caller;
    checkRequest(method, params);
    const timeoutMs = checkNumber('timeoutMs', options?.timeoutMs ?? member.timeoutMs, 1);
    const id = requests.nextId();
    void requests.start({ id, member, method, params, receiver, timeoutMs, signal: options?.signal });
    return id;
  }

  #serve(
    registry: Registry,
    method: string | undefined,
    run?: Service['run'],
    options?: PerformOptions<unknown>,
  ): Subscription {
    const member = this.#member;
    check(typeof run === 'function', 'The handler', 'a function');
    member.checkAlive();
    return this.#listenWhile(registry.add(method, { member, run, parse: toParser(options?.schema) }));
  }

  /** Listens for as long as a registration lasts, which is no longer than the peer. */
  #listenWhile(unregister: () => void): Subscription {
    const { line } = this.#endpoint;
    const registration = new Subscription(unregister);
    registration.add(this.#member.onDispose(() => registration.unsubscribe()));
    line.hold();
    registration.add(line.release);
    return registration;
  }

  #untilDisposed<T>(start: (subscriber: Subscriber<T>) => void): Observable<T> {
    return new Observable((subscriber) => {
      if (this.#member.disposed) return subscriber.complete();
      subscriber.add(this.#member.onDispose(() => subscriber.complete()));
      start(subscriber);
    });
  }
}

function checkServable(method: string): void {
  checkRequest(method, undefined);
  check(![AUTH, CANCEL, CREDIT, NEXT, STREAM].includes(method), 'The method', `your own, not the protocol's ${method}`);
}
