import type { Observable, Observer } from 'rxjs';
import {
  type AbortOptions,
  isSocketError,
  type Link,
  type LinkState,
  type Sendable,
  sendHandleIn,
  type Socket,
  type SocketError,
  type WebSocketMessage,
  wrapError,
} from '../connector/index.js';
import { Emitter } from '../support/Emitter.js';
import { markHandled, rejected } from '../support/promises.js';
import type { Lifetime } from '../support/Scope.js';
import { type Codec, type Format, jsonCodec } from './codec.js';
import { CodecQueue } from './CodecQueue.js';
import { Reading } from './Reading.js';

type Encoded = ReturnType<Codec['encode']>;

/** A link of values over a link of frames. It encodes in call order, whether or not the codec returns promises. */
export class CodecLink<Out, In> implements Link<Out, In> {
  readonly errors = new Emitter<SocketError>();
  readonly jsonFrames: Link<string, unknown> | undefined;
  readonly #frames: Link<Sendable, WebSocketMessage>;
  readonly #format: Format<In>;
  readonly #encoding = new CodecQueue();
  #reading: Reading<In> | undefined;

  constructor(frames: Link<Sendable, WebSocketMessage>, format: Format<In>) {
    this.jsonFrames = format.plain ? frames : undefined;
    this.#frames = frames;
    this.#format = format;
  }

  get hasCustomCodec(): boolean {
    return this.#format.codec !== jsonCodec;
  }

  get origin(): Socket | undefined {
    return this.#reading?.origin;
  }

  get linkState(): LinkState {
    return this.#frames.linkState;
  }

  get linkState$(): Observable<LinkState> {
    return this.#frames.linkState$;
  }

  connectIfNeeded(): void {
    this.#frames.connectIfNeeded();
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
    const { era } = this.linkState;
    // A bare link knows its socket only for as long as it is followed.
    const following = sendHandleIn(options)?.socket && this.linkState$.subscribe();
    const settle = (outcome: Promise<void>): Promise<void> => {
      following?.unsubscribe();
      return outcome;
    };
    return markHandled(
      new Promise((resolve) =>
        this.#encoding.add(
          result,
          (frame) => resolve(settle(era.resetError ? rejected(era.resetError) : this.#frames.send(frame, options))),
          (cause) => resolve(settle(rejected(this.#encodeFailed(cause)))),
        ),
      ),
    );
  }

  #encodeFailed(cause: unknown): SocketError {
    const error = isSocketError(cause) ? cause : wrapError('ENCODE_FAILED', 'A value could not be encoded', cause);
    this.errors.next(error);
    return error;
  }

  #read(): Reading<In> {
    if (!this.#reading || this.#reading.closed) this.#reading = new Reading(this.#frames, this.#format, this.errors);
    return this.#reading;
  }
}
