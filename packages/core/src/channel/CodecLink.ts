import { type Observable, type Observer, Subscription } from 'rxjs';
import {
  type AbortOptions,
  causedBy,
  isSocketError,
  type Link,
  type Listener,
  type Sendable,
  type Situation,
  type Socket,
  type SocketError,
  ticketIn,
  type WebSocketMessage,
} from '../connector/index.js';
import { Broadcast } from '../support/Broadcast.js';
import { Holds } from '../support/Holds.js';
import { noop, quiet, rejected } from '../support/promises.js';
import type { Codec } from './codec.js';
import { Decoder } from './Decoder.js';
import { InOrder } from './InOrder.js';

type Encoded = ReturnType<Codec['encode']>;

/** How a channel's values are written and read. */
export interface Format<In> {
  readonly codec: Codec;
  readonly parse: (value: unknown) => In;
  readonly batches: boolean;
  /** It has none but the default options. */
  readonly plain: boolean;
}

/** One subscription to the frames, and those who share it. */
class Share<In> {
  readonly subscription = new Subscription();
  /** All who want values. They hear of the end after the last one has been decoded. */
  readonly subscribers = new Broadcast<In>();
  /** Those of them who are topics or RPC, and hear of the end at once. */
  readonly listeners = new Broadcast<never>();
  /** Those who hold the socket share one hold, which ends with the frames. */
  readonly holds: Holds;

  constructor(frames: Pick<Link<never, unknown>, 'hold'>) {
    this.holds = new Holds(() => {
      const holding = new Subscription();
      this.subscription.add(holding);
      frames.hold(holding);
      return () => holding.unsubscribe();
    });
  }
}

/** A link of values over a link of frames. It decodes each frame once, for all who listen. */
export class CodecLink<Out, In> implements Link<Out, In> {
  readonly errors = new Broadcast<SocketError>();
  readonly jsonFrames: Link<string, unknown> | undefined;
  readonly #frames: Link<Sendable, WebSocketMessage>;
  readonly #codec: Codec;
  readonly #parse: (value: unknown) => In;
  readonly #batches: boolean;
  readonly #encoding = new InOrder();
  #share: Share<In> | undefined;
  /** The socket of the value that is being delivered. */
  #origin: Socket | undefined;

  constructor(frames: Link<Sendable, WebSocketMessage>, { codec, parse, batches, plain }: Format<In>) {
    this.jsonFrames = plain ? frames : undefined;
    this.#frames = frames;
    this.#codec = codec;
    this.#parse = parse;
    this.#batches = batches;
  }

  get now(): Situation {
    return this.#frames.now;
  }

  get situation$(): Observable<Situation> {
    return this.#frames.situation$;
  }

  demand(): void {
    this.#frames.demand();
  }

  /** A listener has no use for a value that is decoded after its socket's end, so it does not wait for any. */
  listen(listener: Listener<In>): Subscription {
    const subscription = new Subscription();
    const values: Observer<In> = { next: (value) => listener.next(value, this.#origin), error: noop, complete: noop };
    const end: Observer<never> = {
      next: noop,
      error: (error) => listener.error(error),
      complete: () => listener.complete(),
    };
    this.#share ??= new Share(this.#frames);
    subscription.add(this.#share.listeners.add(end));
    this.subscribe(values, subscription);
    return subscription;
  }

  hold(holding: Subscription): void {
    if (!holding.closed) holding.add(this.#share?.holds.take());
  }

  subscribe(observer: Observer<In>, subscription: Subscription): void {
    const share = (this.#share ??= new Share(this.#frames));
    const remove = share.subscribers.add(observer);
    subscription.add(() => {
      remove();
      if (!share.subscribers.size) this.#stop(share);
    });
    if (share.subscribers.audience === 1 && !subscription.closed) this.#start(share);
  }

  send(value: Out, options?: AbortOptions, encoded?: Map<unknown, Encoded>): Promise<void> {
    let result;
    try {
      this.#encoding.checkRoom();
      result = encoded?.get(this.#codec) ?? this.#codec.encode(value);
      encoded?.set(this.#codec, result);
    } catch (cause) {
      return rejected(this.#encodeFailed(cause));
    }
    return this.#encoding.isReady(result) ? this.#frames.send(result, options) : this.#sendLater(result, options);
  }

  #sendLater(result: Encoded, options: AbortOptions | undefined): Promise<void> {
    const { era } = this.now;
    // A bare link knows its socket only for as long as it is followed.
    const following = ticketIn(options)?.socket && this.situation$.subscribe();
    const settle = (outcome: Promise<void>): Promise<void> => {
      following?.unsubscribe();
      return outcome;
    };
    return quiet(
      new Promise((resolve) =>
        this.#encoding.add(
          result,
          (frame) => resolve(settle(era.endedBy ? rejected(era.endedBy) : this.#frames.send(frame, options))),
          (cause) => resolve(settle(rejected(this.#encodeFailed(cause)))),
        ),
      ),
    );
  }

  #encodeFailed(cause: unknown): SocketError {
    const error = isSocketError(cause) ? cause : causedBy('ENCODE_FAILED', 'A value could not be encoded', cause);
    this.errors.next(error);
    return error;
  }

  #start(share: Share<In>): void {
    const decoder = new Decoder<Socket | undefined>(
      this.#codec,
      (value, socket) => {
        if (!this.#batches || !Array.isArray(value)) this.#deliver(share, value, socket);
        else for (const part of value) this.#deliver(share, part, socket);
      },
      (error) => this.errors.next(error),
    );
    const end = (tell: (observers: Pick<Observer<never>, 'error' | 'complete'>) => void): void => {
      // First, so that a subscriber that retries starts a new share.
      this.#stop(share);
      tell(share.listeners);
      decoder.afterAll(() => tell(share.subscribers));
    };
    share.subscription.add(
      this.#frames.listen({
        next: (frame, socket) => decoder.decode(frame, socket),
        error: (error) => end((observers) => observers.error(error)),
        complete: () => end((observers) => observers.complete()),
      }),
    );
  }

  #deliver(share: Share<In>, value: unknown, socket: Socket | undefined): void {
    if (socket?.era.endedBy) return;
    let valid;
    try {
      valid = this.#parse(value);
    } catch (cause) {
      return this.errors.next(causedBy('DECODE_FAILED', 'A message failed the schema', cause));
    }
    this.#origin = socket;
    share.subscribers.next(valid);
  }

  #stop(share: Share<In>): void {
    if (this.#share === share) this.#share = undefined;
    share.subscription.unsubscribe();
  }
}
