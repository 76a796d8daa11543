import { Observable, type Subscriber, Subscription } from 'rxjs';
import type { ChannelLink, EncodeCache } from '../channel/index.js';
import { type AbortOptions, disposedError, type PendingSend, type Socket, wrapError } from '../connector/index.js';
import { check, checkCallbacks, checkNumber, isRecord, toError } from '../support/checks.js';
import { Emitter } from '../support/Emitter.js';
import { LinkedList } from '../support/LinkedList.js';
import { rejected } from '../support/promises.js';
import type { Release } from '../support/RefCount.js';
import { runGuarded } from '../support/runGuarded.js';
import type { Endpoint } from './Endpoint.js';
import type { PeerOptions } from './types.js';
import type { RpcMessage } from './wire.js';

/** A larger pack would be no faster, and would delay other messages. */
const MAX_PACK_BYTES = 65_536;

/**
 * The part of a client or peer that both halves of RPC use: its validated options, its way to send, its errors and its
 * disposal. Calls and handlers refer to this object, and not to the public one.
 */
export class PeerCore {
  readonly endpoint: Endpoint;
  readonly timeoutMs: number;
  readonly loginTimeoutMs: number;
  readonly maxInFlight: number;
  /** `streamWindow` for a subscriber. The default is larger than for a loop, because a subscriber buffers nothing. */
  readonly subscriberWindow: number;
  /** `streamWindow` for a `for await` loop. */
  readonly loopWindow: number;
  readonly streamBuffer: number;
  readonly strict: boolean;
  readonly extensions: boolean;
  readonly authenticate: PeerOptions['authenticate'];
  readonly prepare: PeerOptions['prepare'];
  readonly mapError: PeerOptions['mapError'];
  readonly errors = new Emitter<Error>();
  disposed = false;
  readonly #teardowns = new LinkedList<() => void>();

  constructor(endpoint: Endpoint, options: PeerOptions) {
    checkCallbacks(options, 'prepare', 'authenticate', 'mapError');
    this.endpoint = endpoint;
    this.timeoutMs = checkNumber('timeoutMs', options.timeoutMs ?? 60_000, 1);
    this.loginTimeoutMs = checkNumber('loginTimeoutMs', options.loginTimeoutMs ?? Infinity, 1);
    this.maxInFlight = checkNumber('maxInFlight', options.maxInFlight ?? 10_000, 1, true);
    this.subscriberWindow = checkNumber('streamWindow', options.streamWindow ?? 4096, 1, true);
    this.loopWindow = options.streamWindow ?? 256;
    this.streamBuffer = checkNumber('streamBuffer', options.streamBuffer ?? 65_536, 0, true);
    this.strict = options.strict ?? false;
    this.extensions = options.extensions ?? true;
    this.authenticate = options.authenticate;
    this.prepare = options.prepare;
    this.mapError = options.mapError;
    check(this.loopWindow < Infinity, 'streamWindow', 'finite');
    check(typeof this.strict === 'boolean', 'strict', 'a boolean');
    check(typeof this.extensions === 'boolean', 'extensions', 'a boolean');
    check(
      this.authenticate ?? this.loginTimeoutMs === Infinity,
      'loginTimeoutMs',
      'left out unless authenticate is set',
    );
  }

  get link(): ChannelLink<unknown, unknown> {
    return this.endpoint.observer.link;
  }

  /** The size limit of a pack, which is one message with several stream items. It is 0 if packs cannot be used. */
  maxPackBytes(role: 'reader' | 'writer'): number {
    // `prepare`, a codec and a schema all expect to see the items one by one.
    const settings = this.prepare ? undefined : this.link.jsonFrames?.settings;
    if (!settings) return 0;
    // Several packs may wait in the send buffer, and they must leave room for other messages.
    const limit = role === 'reader' ? settings.maxMessageBytes : settings.sendBufferBytes / 4;
    return Math.floor(Math.min(limit, MAX_PACK_BYTES));
  }

  /** Sends a message or a batch. It never throws. */
  send(message: RpcMessage | RpcMessage[], options?: AbortOptions, cache?: EncodeCache): PendingSend {
    try {
      const { prepare, link } = this;
      // `prepare` can change the message for this peer alone, so its encoded form cannot be shared.
      return prepare ? link.write(applyPrepare(message, prepare), options) : link.write(message, options, cache);
    } catch (error) {
      return rejected(error);
    }
  }

  /** A link that the user implemented cannot close its socket. That is reported on `error$`. */
  closeSocket(socket: Socket, code: number, reason: string): void {
    socket.close(code, reason).catch((error: unknown) => this.report(error));
  }

  /** Emits an error on the peer's `error$`. */
  report(error: unknown): void {
    this.errors.next(toError(error));
  }

  checkNotDisposed(): void {
    if (this.disposed) throw disposedError('peer');
  }

  checkExtensions(feature: string): void {
    check(this.extensions, 'extensions', `true for ${feature}, which is not plain JSON-RPC`);
  }

  /**
   * Runs `teardown` on disposal, unless the result is called first. A `Subscription` would remove it in linear time.
   */
  onDispose(teardown: () => void): Release {
    const node = this.#teardowns.add(teardown);
    return () => this.#teardowns.remove(node);
  }

  /**
   * Keeps the socket open for a handler or observer. `unregister` runs on unsubscription, or when the peer is disposed.
   */
  keepOpenFor(unregister: Release): Subscription {
    const { observer } = this.endpoint;
    const releaseSocket = observer.retain();
    const removeTeardown = this.onDispose(() => subscription.unsubscribe());
    const subscription = new Subscription(() => {
      unregister();
      removeTeardown();
      releaseSocket();
    });
    observer.connectIfNeeded();
    return subscription;
  }

  /** Creates an Observable that completes when the peer is disposed. */
  untilDisposed<T>(subscribe: (subscriber: Subscriber<T>) => void): Observable<T> {
    return new Observable((subscriber) => {
      if (this.disposed) return subscriber.complete();
      subscriber.add(this.onDispose(() => subscriber.complete()));
      subscribe(subscriber);
    });
  }

  /** Creates an Observable that completes when the peer or its link is disposed. */
  untilLinkEnds<T>(subscribe: (subscriber: Subscriber<T>) => void): Observable<T> {
    return this.untilDisposed((subscriber) => {
      subscribe(subscriber);
      subscriber.add(this.endpoint.channel.state$.subscribe({ complete: () => subscriber.complete() }));
    });
  }

  dispose(): void {
    this.disposed = true;
    while (this.#teardowns.first) {
      const node = this.#teardowns.first;
      this.#teardowns.remove(node);
      runGuarded(node.value);
    }
  }
}

/** Runs the `prepare` option on a message, or on each message of a batch. */
export function applyPrepare(
  message: RpcMessage | RpcMessage[],
  prepare: (message: RpcMessage) => RpcMessage,
): unknown {
  if (Array.isArray(message)) return message.map((part) => applyPrepare(part, prepare));
  try {
    const result = prepare(message);
    check(isRecord(result) && !('then' in result), 'its result', 'the message, and not a promise');
    return result;
  } catch (cause) {
    throw wrapError('ENCODE_FAILED', 'prepare failed', cause);
  }
}
