import type { Observer } from 'rxjs';
import { type Link, type Socket, type SocketError, type WebSocketMessage, wrapError } from '../connector/index.js';
import { Emitter } from '../support/Emitter.js';
import { RefCount, type Release } from '../support/RefCount.js';
import { type Lifetime, Scope } from '../support/Scope.js';
import type { Format } from './codec.js';
import { type Decoded, Decoder } from './Decoder.js';

/** One subscription to a link's frames. It decodes each once, for all who share it, and ends with the last of them. */
export class Reading<In> extends Scope implements Observer<WebSocketMessage>, Decoded<Socket | undefined> {
  /** The socket of the value that is being delivered. */
  origin: Socket | undefined;
  readonly decoder: Decoder<Socket | undefined>;
  readonly #frames: Link<never, WebSocketMessage>;
  readonly #format: Format<In>;
  readonly #errors: Emitter<SocketError>;
  /** They hear of the end after the last value has been decoded. */
  readonly #subscribers = new Emitter<In>();
  /** Those of them who are topics or RPC, and hear of the end at once. */
  readonly #listeners = new Emitter<In>();
  /** Those who hold the socket share one hold, which ends with the frames. */
  readonly #holds = new RefCount(() => this.#startHolding());
  #holding: Scope | undefined;

  constructor(frames: Link<never, WebSocketMessage>, format: Format<In>, errors: Emitter<SocketError>) {
    super();
    this.#frames = frames;
    this.#format = format;
    this.#errors = errors;
    this.decoder = new Decoder(format.codec, this);
  }

  join(observer: Observer<In>, lifetime: Lifetime, isListener: boolean): void {
    const unsubscribe = this.#subscribers.subscribe(observer);
    const unlisten = isListener ? this.#listeners.subscribe(observer) : undefined;
    lifetime.add(() => {
      unlisten?.();
      unsubscribe();
      if (!this.#subscribers.size) this.close();
    });
    if (this.#subscribers.lastIndex === 1 && !lifetime.closed) this.#frames.listen(this, this);
  }

  hold(holding: Lifetime): void {
    if (!this.closed && !holding.closed) holding.add(this.#holds.retain());
  }

  override close(): void {
    super.close();
    this.#holding?.close();
  }

  next(frame: WebSocketMessage): void {
    this.decoder.decode(frame, this.#frames.origin);
  }

  error(error: unknown): void {
    this.#end((observers) => observers.error(error));
  }

  complete(): void {
    this.#end((observers) => observers.complete());
  }

  decoded(value: unknown, socket: Socket | undefined): void {
    if (!this.#format.batches || !Array.isArray(value)) this.#deliver(value, socket);
    else for (const part of value) this.#deliver(part, socket);
  }

  skipped(error: SocketError): void {
    this.#errors.next(error);
  }

  #startHolding(): Release {
    this.#frames.hold((this.#holding = new Scope()));
    return () => this.#holding?.close();
  }

  #deliver(value: unknown, socket: Socket | undefined): void {
    if (socket?.epoch.resetError) return;
    let valid;
    try {
      valid = this.#format.parse(value);
    } catch (cause) {
      return this.skipped(wrapError('DECODE_FAILED', 'A message failed the schema', cause));
    }
    this.origin = socket;
    this.#subscribers.next(valid);
  }

  #end(tell: (observers: Emitter<In>) => void): void {
    // First, so that a subscriber that retries starts a new reading.
    this.close();
    tell(this.#listeners);
    this.decoder.afterAll(() => tell(this.#subscribers));
  }
}
