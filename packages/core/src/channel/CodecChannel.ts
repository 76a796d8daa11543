import { Observable } from 'rxjs';
import {
  type AbortOptions,
  type ConnectorHooks,
  isSocketError,
  type Link,
  linkOf,
  type LinkState,
  type MessageLink,
  type MessageListener,
  type PendingSend,
  registerLink,
  type Sendable,
  sendHandleIn,
  type Settings,
  type Socket,
  type SocketError,
  toPublicSend,
  type WebSocketMessage,
  type WebSocketState,
  wrapError,
} from '../connector/index.js';
import { Emitter } from '../support/Emitter.js';
import { markHandled, noop, rejected } from '../support/promises.js';
import { RefCount, type Release } from '../support/RefCount.js';
import { Scope } from '../support/Scope.js';
import type { ChannelLink, EncodeCache } from './ChannelLink.js';
import { type Codec, jsonCodec } from './codec.js';
import { CodecQueue } from './CodecQueue.js';
import type { Channel } from './createChannel.js';
import { Decoder } from './Decoder.js';

/** A channel's options, after validation. */
export interface ChannelFormat<In> {
  readonly codec: Codec;
  readonly parse: (value: unknown) => In;
  readonly batches: boolean;
  /** Whether all options have their default values. */
  readonly isPlainJson: boolean;
}

/**
 * A channel's subscription to the frames underneath it, which all of the channel's listeners share. When the frames
 * end or the last listener leaves, it is closed and the next listener gets a new one. So a subscriber that retries
 * after an error never gets values that were still in the old decoder.
 */
interface Input<In> {
  /** Everything that gets values. Each is also in one of the next two lists, for the error or completion. */
  readonly allListeners: Emitter<In, Socket | undefined>;
  /** Those that came through `listen`. They ignore values of an ended socket, so they are told of the end at once. */
  readonly internalListeners: Emitter<In, Socket | undefined>;
  /** The subscribers of `message$`. They are told of the end after the last value has been decoded. */
  readonly subscribers: Emitter<In, Socket | undefined>;
  readonly decoder: Decoder<Socket | undefined>;
  /** However many users retain the channel, it retains the connector once, as one virtual connection. */
  readonly retainers: RefCount;
  readonly scope: Scope;
}

/** Implements {@link Channel}: it encodes and decodes in order, whether or not the codec is asynchronous. */
export class CodecChannel<Out, In> implements Channel<Out, In>, ChannelLink<Out, In> {
  readonly message$: Observable<In>;
  readonly state$: Observable<WebSocketState>;
  readonly error$: Observable<SocketError>;
  readonly #errors = new Emitter<SocketError>();
  readonly #frames: Link<Sendable, WebSocketMessage>;
  readonly #format: ChannelFormat<In>;
  readonly #encodeQueue = new CodecQueue();
  #input: Input<In> | undefined;

  constructor(source: MessageLink<Sendable, WebSocketMessage>, format: ChannelFormat<In>) {
    this.#frames = linkOf(source);
    this.#format = format;
    this.state$ = source.state$;
    this.message$ = new Observable((subscriber) => {
      subscriber.add(this.#addListener(subscriber, false));
      if (subscriber.closed) return;
      subscriber.add(this.retain());
      this.connectIfNeeded();
    });
    this.error$ = new Observable((subscriber) => {
      subscriber.add(this.#errors.subscribe(subscriber));
      return source.state$.subscribe({ complete: () => subscriber.complete(), error: noop });
    });
    registerLink(this, this);
  }

  /** Stops Vue from wrapping this object in a proxy, which would break its private fields. */
  get [Symbol.toStringTag](): string {
    return 'Channel';
  }

  get linkState(): LinkState {
    return this.#frames.linkState;
  }

  get linkState$(): Observable<LinkState> {
    return this.#frames.linkState$;
  }

  get settings(): Settings | undefined {
    return this.#frames.settings;
  }

  get hooks(): ConnectorHooks {
    return this.#frames.hooks;
  }

  get errors(): Emitter<SocketError> {
    return this.#errors;
  }

  get jsonFrames(): Link<string, unknown> | undefined {
    return this.#format.isPlainJson ? this.#frames : undefined;
  }

  get hasCustomCodec(): boolean {
    return this.#format.codec !== jsonCodec;
  }

  retain(): Release {
    return this.#input?.retainers.retain() ?? noop;
  }

  connectIfNeeded(): void {
    // If the connector has just given up and others still retain this input, it is about to end with that error. The
    // new user gets the error too, so an attempt would be wasted.
    const isAboutToFail = this.linkState.phase === 'lost' && (this.#input?.retainers.count ?? 0) > 1;
    if (!isAboutToFail) this.#frames.connectIfNeeded();
  }

  // Sending

  send(value: Out, options?: AbortOptions): Promise<void> {
    return toPublicSend(this.write(value, options));
  }

  write(value: Out, options?: AbortOptions, cache?: EncodeCache): PendingSend {
    const { codec } = this.#format;
    let encoded;
    try {
      this.#encodeQueue.checkRoom();
      encoded = cache?.get(codec) ?? codec.encode(value);
      cache?.set(codec, encoded);
    } catch (cause) {
      return rejected(this.#reportEncodeError(cause));
    }
    if (this.#encodeQueue.isReady(encoded)) return this.#frames.write(encoded, options);
    return this.#writeWhenEncoded(encoded, options);
  }

  #writeWhenEncoded(encoded: ReturnType<Codec['encode']>, options: AbortOptions | undefined): Promise<void> {
    const { epoch } = this.linkState;
    // A LinkAdapter knows its socket only while its states are subscribed, and a pinned message needs that socket.
    const states = sendHandleIn(options)?.socket && this.linkState$.subscribe();
    return markHandled(
      new Promise((resolve) => {
        const finish = (result: PendingSend): void => {
          states?.unsubscribe();
          resolve(toPublicSend(result));
        };
        this.#encodeQueue.add(
          encoded,
          (frame) => finish(epoch.resetError ? rejected(epoch.resetError) : this.#frames.write(frame, options)),
          (cause) => finish(rejected(this.#reportEncodeError(cause))),
        );
      }),
    );
  }

  #reportEncodeError(cause: unknown): SocketError {
    const error = isSocketError(cause) ? cause : wrapError('ENCODE_FAILED', 'A value could not be encoded', cause);
    this.#errors.next(error);
    return error;
  }

  // Receiving

  listen(listener: MessageListener<In>): Release {
    return this.#addListener(listener, true);
  }

  afterDecoding(task: () => void): void {
    this.#input?.decoder.afterPending(task);
  }

  #addListener(listener: MessageListener<In>, isInternal: boolean): Release {
    const isFirst = !this.#input;
    const input = (this.#input ??= this.#createInput());
    const removeListener = input.allListeners.subscribe(listener);
    const removeFromEndList = (isInternal ? input.internalListeners : input.subscribers).subscribe(listener);
    if (isFirst) this.#listenToFrames(input);
    return () => {
      removeFromEndList();
      removeListener();
      if (!input.allListeners.size) this.#closeInput(input);
    };
  }

  #createInput(): Input<In> {
    let releaseFrames = noop;
    const input: Input<In> = {
      allListeners: new Emitter(),
      internalListeners: new Emitter(),
      subscribers: new Emitter(),
      scope: new Scope(),
      decoder: new Decoder(
        this.#format.codec,
        (value, socket) => {
          if (!this.#format.batches || !Array.isArray(value)) this.#deliver(input, value, socket);
          else for (const item of value) this.#deliver(input, item, socket);
        },
        (error) => this.#errors.next(error),
      ),
      retainers: new RefCount((inUse) => {
        if (inUse) releaseFrames = this.#frames.retain();
        else releaseFrames();
      }),
    };
    input.scope.add(() => releaseFrames());
    return input;
  }

  #listenToFrames(input: Input<In>): void {
    const end = (notify: (emitter: Input<In>['allListeners']) => void): void => {
      this.#closeInput(input);
      notify(input.internalListeners);
      input.decoder.afterPending(() => notify(input.subscribers));
    };
    const stopListening = this.#frames.listen({
      next: (frame, socket) => input.decoder.decode(frame, socket),
      error: (error) => end((emitter) => emitter.error(error)),
      complete: () => end((emitter) => emitter.complete()),
    });
    input.scope.add(stopListening);
  }

  #closeInput(input: Input<In>): void {
    if (this.#input === input) this.#input = undefined;
    input.scope.close();
  }

  #deliver(input: Input<In>, decoded: unknown, socket: Socket | undefined): void {
    // The value belongs to the previous user if `reset()` was called while it was being decoded.
    if (socket?.epoch.resetError) return;
    let value;
    try {
      value = this.#format.parse(decoded);
    } catch (cause) {
      return this.#errors.next(wrapError('DECODE_FAILED', 'A message failed the schema', cause));
    }
    input.allListeners.next(value, socket);
  }
}
