import type { Observable, Subscription } from 'rxjs';
import type { Validator } from '../channel/index.js';
import type { AbortOptions } from '../connector/index.js';
import type { CallArguments, MethodWith, NotificationOf, PartOf, PlainMethod, UntypedApi } from './api.js';
import type { RpcError } from './RpcError.js';
import type { Cursored } from './server/withCursor.js';
import type { Anything, Misnamed, SchemaOptions } from './typeErrors.js';
import type { RpcMessage } from './wire.js';

/** What one step of a login comes to. */
export interface AuthResult<Identity> {
  /** Goes back to the caller. */
  reply?: unknown;
  /** Completes the login, and becomes every handler's `context.identity`. */
  identity?: Identity;
}

/** The options of {@link createPeer}. An invalid one throws at once. */
export interface PeerOptions<Identity = unknown> {
  /** The limit on a call, from the moment it is made; then it rejects with `TIMEOUT`. Default 60,000. */
  timeoutMs?: number;
  /** Changes everything outgoing, for instance to add a token. If it throws, that send fails with `ENCODE_FAILED`. */
  prepare?: (message: RpcMessage) => RpcMessage;
  /** The socket carries only JSON-RPC, so junk gets the -32700 and -32600 replies. By default it is left alone. */
  strict?: boolean;
  /** The bound on incoming calls and streams being served, on a batch, and on unanswered `enqueue`s. Default 10,000. */
  maxInFlight?: number;
  /** How many items of a stream may be on their way to us, or unread. Default 4,096, or 256 for a `for await` loop. */
  streamWindow?: number;
  /** How many items a served Observable may run ahead of its reader before that stream fails. Default 65,536. */
  streamBuffer?: number;
  /** False where the far end is plain JSON-RPC: no `rpc.cancel` is sent, and -32001 is an error like any other. */
  extensions?: boolean;
  /** Says what a caller is told of a throw that is no `RpcError`. By default, -32000 with the error's message. */
  mapError?: (error: unknown) => RpcError;
  /** How long a socket may take to log in; then it is closed with 1008. By default there is no limit. */
  loginTimeoutMs?: number;
  /**
   * Serves each login step, one at a time. Until it returns an identity, no handler or observer on the channel runs.
   * A throw refuses, unless it is an `RpcError` with `retryAfterMs`, which defers.
   */
  authenticate?: (
    stage: string,
    payload: unknown,
  ) => AuthResult<Identity> | void | Promise<AuthResult<Identity> | void>;
}

/** The options of one call. */
export interface CallOptions extends AbortOptions {
  /** Takes the place of the peer's `timeoutMs`. */
  readonly timeoutMs?: number;
}

/** The options of one `enqueue`. */
export interface EnqueueOptions extends AbortOptions {
  /** The handler's `context.messageId`. By default, 128 random bits. */
  readonly id?: string;
}

/** The options of one stream. */
export interface StreamOptions {
  /** Ask again after each reconnect, from the last cursor. Without it, a drop fails the stream. */
  readonly resume?: boolean;
  /** The cursor to start after. */
  readonly after?: unknown;
}

/** The options of a drain. */
export interface DrainOptions {
  /** How long to wait for the running calls. Default 10,000. */
  readonly timeoutMs?: number;
}

/** The options of one handler or observer. */
export interface PerformOptions<Params> {
  /** Checks the params, and gives their type. A call that fails it is answered with -32602, and a notification is skipped. */
  readonly schema?: Validator<Params>;
}

/** What a handler knows of its request. */
export interface CallContext<Identity = unknown> {
  /** Aborts when the caller cancels, or the socket drops. */
  readonly signal: AbortSignal;
  /** What `authenticate` returned, or `undefined` where there is no login. */
  readonly identity: Identity;
  /** The method's name. */
  readonly method: string;
  /** The request as it came. */
  readonly message: RpcMessage;
  /** The stable id of a call made with `enqueue`. */
  readonly messageId?: string;
  /** The cursor that a stream is to start after. It comes from the caller, so check it. */
  readonly after?: unknown;
}

/** Serves a call or a notification. It may throw an `RpcError`. */
export type Handler<Params, Result, Identity = unknown> = (
  params: Params,
  context: CallContext<Identity>,
) => Result | PromiseLike<Result>;

/** The items of a served stream. An async iterable is pulled only as fast as the caller takes. */
export type StreamSource<Item> = Observable<Item | Cursored<Item>> | AsyncIterable<Item | Cursored<Item>>;

/** A stream from the far end. It is cold: each subscription or loop asks anew, and leaving cancels. */
export type RemoteStream<Item> = Observable<Item> & AsyncIterable<Item>;

/** One end of a JSON-RPC conversation. It calls the methods of `Remote`, and serves those of `Local`. */
export interface Peer<Remote = UntypedApi, Local = UntypedApi, Identity = unknown> {
  /** Failures that have no caller to go to, such as a handler's unexpected throw or a reply that could not be sent. */
  readonly error$: Observable<Error>;
  /** The last login step passed on this socket, through `auth` or `authenticate`. */
  readonly stage: string | undefined;
  /** What `authenticate` gave for the far end: `undefined` until it has logged in, and after its socket. */
  readonly identity: Identity | undefined;
  /** The current `identity` at once, then each change. */
  readonly identity$: Observable<Identity | undefined>;
  /** How many `enqueue`s are unanswered. */
  readonly enqueued: number;

  /** Ends exactly once: with the result, an `RpcError` from the far end, or a `SocketError`. It is never repeated. */
  call<M extends MethodWith<Remote, 'response'>>(
    method: M | Misnamed<Remote, 'response'>,
    ...rest: CallArguments<PartOf<Remote, M, 'request'>, CallOptions>
  ): Promise<PartOf<Remote, M, 'response'>>;

  /** A cold `call`: each subscription makes one, and unsubscribing cancels it. */
  call$<M extends MethodWith<Remote, 'response'>>(
    method: M | Misnamed<Remote, 'response'>,
    ...rest: CallArguments<PartOf<Remote, M, 'request'>, CallOptions>
  ): Observable<PartOf<Remote, M, 'response'>>;

  /**
   * A call that is resent in order after each reconnect, under one id, until it is answered, and after
   * a wait if the answer is "try again". It has no timeout, and rejects if the retry policy gives up. Serve it with {@link deduplicate}.
   */
  enqueue<M extends MethodWith<Remote, 'response'>>(
    method: M | Misnamed<Remote, 'response'>,
    ...rest: CallArguments<PartOf<Remote, M, 'request'>, EnqueueOptions>
  ): Promise<PartOf<Remote, M, 'response'>>;

  /** Sends a notification, and resolves when the socket has taken it. */
  notify<M extends PlainMethod<Remote>>(
    method: M,
    ...rest: CallArguments<PartOf<Remote, M, 'request'>, AbortOptions>
  ): Promise<void>;

  /** Reads a stream, with flow control. */
  stream<M extends MethodWith<Remote, 'stream'>>(
    method: M | Misnamed<Remote, 'stream'>,
    ...rest: CallArguments<PartOf<Remote, M, 'request'>, StreamOptions>
  ): RemoteStream<PartOf<Remote, M, 'stream'>>;

  /** Makes one login step, and gives its reply. A refusal is `AUTH_FAILED`. */
  auth(stage: string, payload?: unknown): Promise<unknown>;

  /** The params of each incoming notification of one method. */
  observe<M extends PlainMethod<Local>>(method: M): Observable<PartOf<Local, M, 'request'>>;
  /** The params that pass a schema. The others are skipped, and reported on `error$`. */
  observe<
    M extends PlainMethod<Local>,
    Params extends PartOf<Local, M, 'request'> = PartOf<Local, M, 'request'>,
    Given = Params,
  >(
    method: M,
    options: SchemaOptions<Params, PartOf<Local, M, 'request'>, Given> | undefined,
  ): Observable<Params>;
  /** Every incoming notification. */
  observe(): Observable<NotificationOf<Local>>;

  /** Serves a method's calls and notifications until unsubscribed. Of two handlers for one method, the newer serves. */
  perform<M extends PlainMethod<Local>>(
    method: M,
    handler: Handler<PartOf<Local, M, 'request'>, PartOf<Local, M, 'response', Anything>, Identity>,
  ): Subscription;
  /** Serves a method whose params a schema checks. */
  perform<
    M extends PlainMethod<Local>,
    Params extends PartOf<Local, M, 'request'> = PartOf<Local, M, 'request'>,
    Given = Params,
  >(
    method: M,
    handler: Handler<Params, PartOf<Local, M, 'response', Anything>, Identity>,
    options: SchemaOptions<Params, PartOf<Local, M, 'request'>, Given> | undefined,
  ): Subscription;
  /** Serves the calls and notifications that have no handler of their own. */
  perform(fallback: (method: string, params: unknown, context: CallContext<Identity>) => unknown): Subscription;

  /** Serves a stream until unsubscribed. */
  performStream<M extends MethodWith<Local, 'stream'>>(
    method: M | Misnamed<Local, 'stream'>,
    handler: Handler<PartOf<Local, M, 'request'>, StreamSource<PartOf<Local, M, 'stream'>>, Identity>,
  ): Subscription;
  /** Serves a stream whose params a schema checks. */
  performStream<
    M extends MethodWith<Local, 'stream'>,
    Params extends PartOf<Local, M, 'request'> = PartOf<Local, M, 'request'>,
    Given = Params,
  >(
    method: M,
    handler: Handler<Params, StreamSource<PartOf<Local, M, 'stream'>>, Identity>,
    options: SchemaOptions<Params, PartOf<Local, M, 'request'>, Given> | undefined,
  ): Subscription;

  /**
   * For a deploy. Defers new calls, waits for the running ones, and closes the open socket with 1012. Enqueued calls
   * that come meanwhile, and all streams, are left unanswered, so that their callers ask the next server.
   */
  drain(options?: DrainOptions): Promise<void>;

  /** Fails its calls with `DISPOSED`, stops its handlers and completes its observers. The link is left as it is. */
  dispose(): void;
  /** The same as `dispose()`, for `using`. */
  [Symbol.dispose](): void;
}
