import { Observable } from 'rxjs';
import {
  type AbortOptions,
  linkOf,
  type MessageLink,
  registerLink,
  type Sendable,
  type SocketError,
  type WebSocketConnection,
  type WebSocketConnector,
  type WebSocketMessage,
  type WebSocketState,
} from '../connector/index.js';
import { check } from '../support/checks.js';
import { noop } from '../support/promises.js';
import { sharedInstance } from '../support/sharedInstance.js';
import { checkCodec, type Codec, type Format, jsonCodec } from './codec.js';
import { CodecLink } from './CodecLink.js';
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
  /** Whether a decoded array is several messages, each checked by the schema. Default false. */
  batches?: boolean;
}

/** What topics and RPC run over: a link that carries values, or a connector or connection, meaning its JSON channel. */
export type ChannelSource<Out, In> = Omit<WebSocketConnector, 'reset'> | WebSocketConnection | MessageLink<Out, In>;

type FrameLink = MessageLink<Sendable, WebSocketMessage>;

/**
 * Makes a link that carries values, decoding each frame once for all subscribers. Over a connector it is lazy, as the
 * connector's own `message$` and `send()` are. With no options it gives its source's one JSON channel.
 */
export function createChannel<Out = unknown, In = unknown>(
  source: MessageLink<Sendable, WebSocketMessage>,
  { codec = jsonCodec, schema, batches = false }: ChannelOptions<In> = {},
): Channel<Out, In> {
  checkLink(source);
  checkCodec(codec);
  check(typeof batches === 'boolean', 'batches', 'a boolean');
  const plain = codec === jsonCodec && schema === undefined && !batches;
  const create = (): Channel<Out, In> => new CodecChannel(source, { codec, parse: toParser(schema), batches, plain });
  return plain ? sharedInstance(source, 'channel', create) : create();
}

export function toChannel<Out, In>(source: ChannelSource<Out, In>): MessageLink<Out, In> {
  checkLink(source);
  return 'wasDisposed' in source ? createChannel(source) : source;
}

function checkLink(source: Pick<FrameLink, 'state$'>): void {
  check(source?.state$, 'The source', 'a connector, a connection (await it first) or a channel');
}

class CodecChannel<Out, In> implements Channel<Out, In> {
  readonly message$: Observable<In>;
  readonly state$: Observable<WebSocketState>;
  readonly error$: Observable<SocketError>;
  readonly #link: CodecLink<Out, In>;

  constructor(source: FrameLink, format: Format<In>) {
    const link = (this.#link = new CodecLink<Out, In>(linkOf(source), format));
    registerLink(this, link);
    this.state$ = source.state$;
    this.message$ = new Observable((subscriber) => link.subscribe(subscriber));
    this.error$ = new Observable((subscriber) => {
      subscriber.add(link.errors.subscribe(subscriber));
      return source.state$.subscribe({ complete: () => subscriber.complete(), error: noop });
    });
  }

  /** Keeps Vue from wrapping it in a proxy, through which private fields cannot be reached. */
  get [Symbol.toStringTag](): string {
    return 'Channel';
  }

  send(value: Out, options?: AbortOptions): Promise<void> {
    return this.#link.send(value, options);
  }
}
