import type { Observable } from 'rxjs';
import type {
  MessageLink,
  Sendable,
  SocketError,
  WebSocketConnection,
  WebSocketConnector,
  WebSocketMessage,
} from '../connector/index.js';
import { check } from '../support/checks.js';
import { sharedInstance } from '../support/sharedInstance.js';
import { checkCodec, type Codec, jsonCodec } from './codec.js';
import { CodecChannel } from './CodecChannel.js';
import { toParser, type Validator } from './validation.js';

/** A link that sends and receives decoded values instead of frames. */
export interface Channel<Out = unknown, In = unknown> extends MessageLink<Out, In> {
  /** Emits an error for each frame that the codec or schema rejected, and each value that could not be encoded. */
  readonly error$: Observable<SocketError>;
}

/** The options of {@link createChannel}. */
export interface ChannelOptions<In> {
  /** Default {@link jsonCodec}. */
  codec?: Codec;
  /** Validates each incoming value, and sets the channel's incoming type. */
  schema?: Validator<In>;
  /** Whether a decoded array is treated as several messages, each validated separately. Default false. */
  batches?: boolean;
}

/** What topics, requests and RPC run over. For a connector or a connection, they use its JSON channel. */
export type ChannelSource<Out, In> = Omit<WebSocketConnector, 'reset'> | WebSocketConnection | MessageLink<Out, In>;

type FrameLink = MessageLink<Sendable, WebSocketMessage>;

/**
 * Creates a link that encodes and decodes values. Each frame is decoded once, however many subscribers there are. Over
 * a connector, subscribing or sending opens the socket. Without options, every call returns the same JSON channel.
 *
 * @example
 * ```ts
 * import { createChannel } from 'rx-socket-connector';
 * import { BrowserWebSocketConnector } from 'rx-socket-connector/browser';
 *
 * const chat = createChannel<{ say: string }, { text: string }>(new BrowserWebSocketConnector('/chat'));
 * chat.message$.subscribe(({ text }) => console.log(text));
 * await chat.send({ say: 'hello' });
 * ```
 */
export function createChannel<Out = unknown, In = unknown>(
  source: MessageLink<Sendable, WebSocketMessage>,
  { codec = jsonCodec, schema, batches = false }: ChannelOptions<In> = {},
): Channel<Out, In> {
  checkLink(source);
  checkCodec(codec);
  check(typeof batches === 'boolean', 'batches', 'a boolean');
  const isPlainJson = codec === jsonCodec && schema === undefined && !batches;
  const create = (): Channel<Out, In> =>
    new CodecChannel(source, { codec, parse: toParser(schema), batches, isPlainJson });
  return isPlainJson ? sharedInstance(source, 'jsonChannel', create) : create();
}

/** Returns the JSON channel of a connector or connection. Any other link already carries values. */
export function toChannel<Out, In>(source: ChannelSource<Out, In>): MessageLink<Out, In> {
  checkLink(source);
  return 'wasDisposed' in source ? createChannel(source) : source;
}

function checkLink(source: Pick<FrameLink, 'state$'>): void {
  check(source?.state$, 'The source', 'a connector, a connection (await it first) or a channel');
}
