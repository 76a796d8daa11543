import { Observable, type Observer, Subscription } from 'rxjs';
import {
  type AbortOptions,
  causedBy,
  isSocketError,
  type MessageLink,
  type Sendable,
  type SocketError,
  type WebSocketConnection,
  type WebSocketConnector,
  type WebSocketMessage,
  type WebSocketState,
} from '../connector/index.js';
import { Broadcast } from '../support/Broadcast.js';
import { check } from '../support/checks.js';
import { noop, quiet, rejected } from '../support/promises.js';
import { shared } from '../support/shared.js';
import { checkCodec, type Codec, jsonCodec } from './codec.js';
import { decodeInto } from './decode.js';
import { InOrder } from './InOrder.js';
import { toParser, type Validator } from './validation.js';

/** A link that carries values. */
export interface Channel<Out = unknown, In = unknown> extends MessageLink<Out, In> {
  /** Frames that failed the codec or schema and were skipped, and values that could not be encoded. */
  readonly error$: Observable<SocketError>;
}

/** The options of {@link createChannel}. */
export interface ChannelOptions<In> {
  /** Default {@link jsonCodec}. */
  codec?: Codec;
  /** Checks each incoming value, and gives the channel its type. */
  schema?: Validator<In>;
}

/** What topics and RPC run over: a link that carries values, or a connector or connection, meaning its JSON channel. */
export type ChannelSource<Out, In> = WebSocketConnector | WebSocketConnection | MessageLink<Out, In>;

type FrameLink = MessageLink<Sendable, WebSocketMessage>;

/**
 * Makes a link that carries values, decoding each frame once for all subscribers. Over a connector it is lazy, as the
 * connector's own `message$` and `send()` are. With no options it gives its source's one JSON channel.
 */
export function createChannel<Out = unknown, In = unknown>(
  source: MessageLink<Sendable, WebSocketMessage>,
  { codec = jsonCodec, schema }: ChannelOptions<In> = {},
): Channel<Out, In> {
  checkLink(source);
  checkCodec(codec);
  const create = (): Channel<Out, In> => new CodecChannel(source, codec, toParser(schema));
  return codec === jsonCodec && schema === undefined ? shared(source, 'channel', create) : create();
}

export function toChannel<Out, In>(source: ChannelSource<Out, In>): MessageLink<Out, In> {
  checkLink(source);
  return 'wasDisposed' in source ? createChannel(source) : source;
}

function checkLink(source: Pick<FrameLink, 'state$'>): void {
  check(source?.state$, 'The source', 'a connector, a connection (await it first) or a channel');
}

/** One subscription to the source, and those who share it. */
interface Share<In> {
  readonly subscribers: Broadcast<In>;
  readonly subscription: Subscription;
}

class CodecChannel<Out, In> implements Channel<Out, In> {
  readonly message$: Observable<In>;
  readonly state$: Observable<WebSocketState>;
  readonly error$: Observable<SocketError>;
  readonly #source: FrameLink;
  readonly #codec: Codec;
  readonly #parse: (value: unknown) => In;
  readonly #errors = new Broadcast<SocketError>();
  readonly #encoding = new InOrder();
  #share: Share<In> | undefined;

  constructor(source: FrameLink, codec: Codec, parse: (value: unknown) => In) {
    this.#source = source;
    this.#codec = codec;
    this.#parse = parse;
    this.state$ = source.state$;
    this.error$ = new Observable((subscriber) => {
      subscriber.add(this.#errors.add(subscriber));
      return source.state$.subscribe({ complete: () => subscriber.complete(), error: noop });
    });
    this.message$ = new Observable((subscriber) => {
      const share = (this.#share ??= { subscribers: new Broadcast(), subscription: new Subscription() });
      subscriber.add(share.subscribers.add(subscriber));
      subscriber.add(() => share.subscribers.size || this.#end(share));
      if (share.subscribers.audience === 1) this.#start(share);
    });
  }

  send(value: Out, options?: AbortOptions): Promise<void> {
    let result;
    try {
      this.#encoding.checkRoom();
      result = this.#codec.encode(value);
    } catch (cause) {
      return rejected(this.#encodeFailed(cause));
    }
    return this.#encoding.isReady(result) ? this.#source.send(result, options) : this.#sendLater(result, options);
  }

  #sendLater(result: Sendable | PromiseLike<Sendable>, options: AbortOptions | undefined): Promise<void> {
    return quiet(
      new Promise((resolve, reject) =>
        this.#encoding.add(
          result,
          (frame) => void this.#source.send(frame, options).then(resolve, reject),
          (cause) => reject(this.#encodeFailed(cause)),
        ),
      ),
    );
  }

  #encodeFailed(cause: unknown): SocketError {
    const error = isSocketError(cause) ? cause : causedBy('ENCODE_FAILED', 'A value could not be encoded', cause);
    this.#errors.next(error);
    return error;
  }

  #start(share: Share<In>): void {
    const values: Observer<unknown> = {
      next: (value) => {
        let valid;
        try {
          valid = this.#parse(value);
        } catch (cause) {
          return this.#errors.next(causedBy('DECODE_FAILED', 'A message failed the schema', cause));
        }
        share.subscribers.next(valid);
      },
      error: (error: unknown) => (this.#end(share), share.subscribers.error(error)),
      complete: () => (this.#end(share), share.subscribers.complete()),
    };
    const onError = (error: SocketError): void => this.#errors.next(error);
    share.subscription.add(decodeInto(values, this.#source.message$, this.#codec, { onError }));
  }

  /** Comes before the subscribers hear of an end, so that one that retries starts a new share. */
  #end(share: Share<In>): void {
    if (this.#share === share) this.#share = undefined;
    share.subscription.unsubscribe();
  }
}
