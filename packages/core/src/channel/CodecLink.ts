import type { Observable, Observer } from 'rxjs';
import {
  type AbortOptions,
  causedBy,
  isSocketError,
  type Link,
  type Sendable,
  type Situation,
  type Socket,
  type SocketError,
  ticketIn,
  type WebSocketMessage,
} from '../connector/index.js';
import { Broadcast } from '../support/Broadcast.js';
import { quiet, rejected } from '../support/promises.js';
import type { Lifetime } from '../support/Scope.js';
import { type Codec, type Format, jsonCodec } from './codec.js';
import { InOrder } from './InOrder.js';
import { Reading } from './Reading.js';

type Encoded = ReturnType<Codec['encode']>;

/** A link of values over a link of frames. It encodes in call order, whether or not the codec returns promises. */
export class CodecLink<Out, In> implements Link<Out, In> {
  readonly errors = new Broadcast<SocketError>();
  readonly jsonFrames: Link<string, unknown> | undefined;
  readonly #frames: Link<Sendable, WebSocketMessage>;
  readonly #format: Format<In>;
  readonly #encoding = new InOrder();
  #reading: Reading<In> | undefined;

  constructor(frames: Link<Sendable, WebSocketMessage>, format: Format<In>) {
    this.jsonFrames = format.plain ? frames : undefined;
    this.#frames = frames;
    this.#format = format;
  }

  get ownCodec(): boolean {
    return this.#format.codec !== jsonCodec;
  }

  get origin(): Socket | undefined {
    return this.#reading?.origin;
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
  listen(listener: Observer<In>, listening: Lifetime): void {
    this.#read().join(listener, listening, true);
  }

  afterDecoding(task: () => void): void {
    this.#reading?.decoder.afterAll(task);
  }

  hold(holding: Lifetime): void {
    this.#reading?.hold(holding);
  }

  /** For `message$`. */
  subscribe(subscriber: Observer<In> & Lifetime): void {
    this.#read().join(subscriber, subscriber, false);
    this.hold(subscriber);
  }

  send(value: Out, options?: AbortOptions, encoded?: Map<unknown, Encoded>): Promise<void> {
    const { codec } = this.#format;
    let result;
    try {
      this.#encoding.checkRoom();
      result = encoded?.get(codec) ?? codec.encode(value);
      encoded?.set(codec, result);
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

  #read(): Reading<In> {
    if (!this.#reading || this.#reading.closed) this.#reading = new Reading(this.#frames, this.#format, this.errors);
    return this.#reading;
  }
}
