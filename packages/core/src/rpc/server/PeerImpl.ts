import { distinctUntilChanged, map, type Observable, type Subscription } from 'rxjs';
import { type EncodeCache, toParser } from '../../channel/index.js';
import { type PendingSend, SocketError } from '../../connector/index.js';
import { check, checkNumber } from '../../support/checks.js';
import { RpcClientImpl } from '../client/RpcClientImpl.js';
import type { PeerCore } from '../PeerCore.js';
import type { CallContext, DrainOptions, PerformOptions } from '../types.js';
import type { RpcMessage } from '../wire.js';
import * as wire from '../wire.js';
import { type Dispatcher, dispatcherOf } from './Dispatcher.js';
import { drainSocket } from './drainSocket.js';
import type { HandlerEntry } from './HandlerRegistry.js';
import { type BroadcastOptions, ENCODE_CACHE } from './notifyAll.js';

/** Nobody awaits `notifyAll`, so the messages that it leaves waiting for one slow peer need their own limit. */
const MAX_WAITING_BROADCASTS = 65_536;

type FallbackHandler = (method: string, params: unknown, context: CallContext) => unknown;

/** Implements {@link Peer}, without the types of the API maps. It adds the serving methods to the client's. */
export class PeerImpl extends RpcClientImpl {
  readonly #peer: PeerCore;
  readonly #dispatcher: Dispatcher;
  #identity$: Observable<unknown> | undefined;
  #waitingBroadcasts = 0;

  constructor(peer: PeerCore) {
    super(peer);
    this.#peer = peer;
    this.#dispatcher = dispatcherOf(peer.endpoint);
    if (peer.authenticate) peer.keepOpenFor(this.#dispatcher.addAuthenticator(peer));
  }

  override get [Symbol.toStringTag](): string {
    return 'Peer';
  }

  get stage(): string | undefined {
    return this.#dispatcher.session.login.stage;
  }

  get identity(): unknown {
    return this.#dispatcher.session.login.identity;
  }

  get identity$(): Observable<unknown> {
    return (this.#identity$ ??= this.#peer
      .untilLinkEnds<void>((subscriber) => {
        subscriber.add(this.#dispatcher.identityChanges.subscribe(subscriber));
        subscriber.next();
      })
      .pipe(
        map(() => this.identity),
        distinctUntilChanged(),
      ));
  }

  perform(
    method: string | FallbackHandler,
    handler?: HandlerEntry['run'],
    options?: PerformOptions<unknown>,
  ): Subscription {
    if (typeof method === 'function') {
      return this.#addHandler('call', undefined, (params, context) => method(context.method, params, context));
    }
    checkServableMethod(method);
    return this.#addHandler('call', method, handler, options);
  }

  performStream(method: string, handler: HandlerEntry['run'], options?: PerformOptions<unknown>): Subscription {
    checkServableMethod(method);
    return this.#addHandler('stream', method, handler, options);
  }

  async drain(options?: DrainOptions): Promise<void> {
    const { endpoint } = this.#peer;
    const timeoutMs = checkNumber('timeoutMs', options?.timeoutMs ?? 10_000);
    const release = endpoint.retain();
    await drainSocket(endpoint.observer, this.#dispatcher, timeoutMs).catch((error: unknown) =>
      this.#peer.report(error),
    );
    release();
  }

  protected override sendNotification(message: RpcMessage, options: BroadcastOptions | undefined): PendingSend {
    const cache = options?.[ENCODE_CACHE];
    return cache ? this.#sendBroadcast(message, cache) : super.sendNotification(message, options);
  }

  #sendBroadcast(message: RpcMessage, cache: EncodeCache): PendingSend {
    const dispatcher = this.#dispatcher;
    if (dispatcher.isAwaitingLogin) return undefined;
    if (this.#waitingBroadcasts >= MAX_WAITING_BROADCASTS) {
      throw new SocketError('BUFFER_FULL', `${MAX_WAITING_BROADCASTS} of notifyAll's messages are already waiting`);
    }
    // A login belongs to one socket, so a message for a logged-in user must not go out on a later socket.
    const options = dispatcher.requiresLogin ? dispatcher.session.socket?.pinned : undefined;
    const pending = this.#peer.send(message, options, cache);
    if (pending) {
      const onSettled = (): void => void this.#waitingBroadcasts--;
      this.#waitingBroadcasts++;
      pending.then(onSettled, onSettled);
    }
    return pending;
  }

  #addHandler(
    kind: 'call' | 'stream',
    method: string | undefined,
    run?: HandlerEntry['run'],
    options?: PerformOptions<unknown>,
  ): Subscription {
    const peer = this.#peer;
    check(typeof run === 'function', 'The handler', 'a function');
    peer.checkNotDisposed();
    const schema = options?.schema;
    return peer.keepOpenFor(this.#dispatcher.addHandler(kind, method, { peer, run, schema, parse: toParser(schema) }));
  }
}

function checkServableMethod(method: string): void {
  wire.checkRequest(method, undefined);
  const reserved = [wire.AUTH, wire.CANCEL, wire.CREDIT, wire.NEXT, wire.STREAM];
  check(!reserved.includes(method), 'The method', `your own, not the protocol's ${method}`);
}
