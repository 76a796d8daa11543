import type { Observable, Subscription } from 'rxjs';
import type { Validator } from '../channel/index.js';
import type { AbortOptions } from '../connector/index.js';
import type { CallArguments, MethodWith, NotificationOf, PartOf, PlainMethod, UntypedApi } from './api.js';
import type { RpcError } from './RpcError.js';
import type { Anything, Misnamed, SchemaOptions, WrongMethod } from './typeErrors.js';
import type { RpcMessage } from './wire.js';
import type { Cursored } from './withCursor.js';

/** What `authenticate` returns for one step of a login. */
export interface AuthResult<Identity> {
  /** Is sent back to the client as the result of this step. */
  reply?: unknown;
  /** Completes the login. Handlers get this value as `context.identity`. */
  identity?: Identity;
}

/** The options of {@link createRpcClient}. An invalid option throws at once. */
export interface RpcClientOptions {
  /** How long a call may take, counted from when it is made, before it rejects with `TIMEOUT`. Default 60,000. */
  timeoutMs?: number;
  /** Changes each outgoing message, for example to add a token. If it throws, that send fails with `ENCODE_FAILED`. */
  prepare?: (message: RpcMessage) => RpcMessage;
  /** Set this if the socket carries only JSON-RPC. Other messages then get -32700 or -32600, and are not ignored. */
  strict?: boolean;
  /**
   * The limit on unanswered `enqueue` calls, on an incoming batch, and on requests being served at once. Incoming
   * enqueued calls and notifications beyond it wait their turn. Default 10,000.
   */
  maxInFlight?: number;
  /** How many items of a stream may be on their way or unread. Default 4,096, or 256 for a `for await` loop. */
  streamWindow?: number;
  /** Set this to false for a plain JSON-RPC server. No `rpc.cancel` is sent, and -32001 is not an `AUTH_FAILED`. */
  extensions?: boolean;
}

/** The options of {@link createPeer}. An invalid option throws at once. */
export interface PeerOptions<Identity = unknown> extends RpcClientOptions {
  /** How many items a served Observable may get ahead of its reader before that stream fails. Default 65,536. */
  streamBuffer?: number;
  /**
   * Decides what the caller gets when a handler throws anything but an `RpcError`. By default, -32000 and its message.
   */
  mapError?: (error: unknown) => RpcError;
  /** How long a client may take to log in before its socket is closed with 1008. By default there is no limit. */
  loginTimeoutMs?: number;
  /**
   * Handles each step of a client's login. No handler or observer on the channel runs until this has returned an
   * identity. Throw to refuse the login, or throw an `RpcError` with `retryAfterMs` to make the client try again later.
   */
  authenticate?: (
    stage: string,
    payload: unknown,
  ) => AuthResult<Identity> | void | Promise<AuthResult<Identity> | void>;
}

/** The options of one call. */
export interface CallOptions extends AbortOptions {
  /** Overrides the `timeoutMs` of the client or peer. */
  readonly timeoutMs?: number;
}

/** The options of one `enqueue`. */
export interface EnqueueOptions extends AbortOptions {
  /** The id that the server deduplicates by, and the handler's `context.messageId`. By default, 128 random bits. */
  readonly id?: string;
}

/** The options of one stream. */
export interface StreamOptions {
  /** Continues from the last cursor after each reconnect. Without this, the stream fails when the socket drops. */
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
  /** Validates the params and sets their type. An invalid call gets -32602, and an invalid notification is skipped. */
  readonly schema?: Validator<Params>;
}

/** The second argument of a handler. */
export interface CallContext<Identity = unknown> {
  /** Aborts when the caller cancels or the socket drops. */
  readonly signal: AbortSignal;
  /** The identity that `authenticate` returned, or `undefined` if there is no login. */
  readonly identity: Identity;
  /** The name of the method. */
  readonly method: string;
  /** The whole JSON-RPC request. */
  readonly message: RpcMessage;
  /** For a call made with `enqueue`, its id, which stays the same when the call is sent again. */
  readonly messageId?: string;
  /** For a stream, the cursor to start after. It comes from the caller, so validate it. */
  readonly after?: unknown;
}

/** Serves a call or a notification. It may throw an `RpcError`. */
export type Handler<Params, Result, Identity = unknown> = (
  params: Params,
  context: CallContext<Identity>,
) => Result | PromiseLike<Result>;

/** What a stream handler returns. An async iterable is read only as fast as the caller consumes its items. */
export type StreamSource<Item> = Observable<Item | Cursored<Item>> | AsyncIterable<Item | Cursored<Item>>;

/** A stream from the remote end. Each subscription or loop makes a new request, and leaving it cancels that request. */
export type RemoteStream<Item> = Observable<Item> & AsyncIterable<Item>;

/** One end of a JSON-RPC connection. It calls the methods of `Remote`, and serves those of `Local`. */
export interface Peer<Remote = UntypedApi, Local = UntypedApi, Identity = unknown> {
  /** Emits errors that no caller would see, such as a notification that could not be sent or a handler's exception. */
  readonly error$: Observable<Error>;
  /** How many `enqueue` calls are waiting for their answer. */
  readonly enqueued: number;

  /**
   * Calls a method and resolves with its result. It rejects with an `RpcError` from the remote end, or with a
   * `SocketError` after a timeout or a dropped socket. A call is never sent twice.
   */
  call<M extends MethodWith<Remote, 'response'>, Name extends string = M>(
    method: M | Misnamed<Remote, 'response'> | WrongMethod<Remote, Name, MethodWith<Remote, 'response'>>,
    ...rest: CallArguments<PartOf<Remote, M, 'request'>, CallOptions>
  ): Promise<PartOf<Remote, M, 'response'>>;

  /** Like `call`, as a cold Observable. Each subscription makes a call, and unsubscribing cancels it. */
  call$<M extends MethodWith<Remote, 'response'>, Name extends string = M>(
    method: M | Misnamed<Remote, 'response'> | WrongMethod<Remote, Name, MethodWith<Remote, 'response'>>,
    ...rest: CallArguments<PartOf<Remote, M, 'request'>, CallOptions>
  ): Observable<PartOf<Remote, M, 'response'>>;

  /**
   * Makes a call that survives reconnects. It is sent again, in order and with the same id, until it is answered. If
   * the answer is "try again", it is sent again after the delay. It has no timeout, and rejects if the retry policy
   * gives up. Wrap the server's handler in {@link deduplicate}, so that it runs only once.
   */
  enqueue<M extends MethodWith<Remote, 'response'>, Name extends string = M>(
    method: M | Misnamed<Remote, 'response'> | WrongMethod<Remote, Name, MethodWith<Remote, 'response'>>,
    ...rest: CallArguments<PartOf<Remote, M, 'request'>, EnqueueOptions>
  ): Promise<PartOf<Remote, M, 'response'>>;

  /** Sends a notification, and resolves when the socket has accepted it. */
  notify<M extends PlainMethod<Remote>, Name extends string = M>(
    method: M | WrongMethod<Remote, Name, PlainMethod<Remote>>,
    ...rest: CallArguments<PartOf<Remote, M, 'request'>, AbortOptions>
  ): Promise<void>;

  /** Reads a stream, with flow control. Subscribe to the result, or use it in a `for await` loop. */
  stream<M extends MethodWith<Remote, 'stream'>, Name extends string = M>(
    method: M | Misnamed<Remote, 'stream'> | WrongMethod<Remote, Name, MethodWith<Remote, 'stream'>>,
    ...rest: CallArguments<PartOf<Remote, M, 'request'>, StreamOptions>
  ): RemoteStream<PartOf<Remote, M, 'stream'>>;

  /**
   * Sends one login step, and resolves with the server's reply. It rejects with `AUTH_FAILED` if the step is refused.
   */
  auth(stage: string, payload?: unknown): Promise<unknown>;

  /** Emits the params of each incoming notification for one method. */
  observe<M extends PlainMethod<Local>>(method: M): Observable<PartOf<Local, M, 'request'>>;
  /** The same, with a schema. Notifications that fail it are skipped, and reported on `error$`. */
  observe<
    M extends PlainMethod<Local>,
    Params extends PartOf<Local, M, 'request'> = PartOf<Local, M, 'request'>,
    Given = Params,
  >(
    method: M,
    options: SchemaOptions<Params, PartOf<Local, M, 'request'>, Given> | undefined,
  ): Observable<Params>;
  /** Emits every incoming notification. */
  observe(): Observable<NotificationOf<Local>>;

  /** Fails the pending calls with `DISPOSED`, and ends all streams, observers and handlers. The link stays usable. */
  dispose(): void;
  /** The same as `dispose()`, for `using`. */
  [Symbol.dispose](): void;

  /** The last login stage that was passed on this socket, through either `auth` or `authenticate`. */
  readonly stage: string | undefined;
  /** The identity that `authenticate` returned. It is `undefined` before the login, and after the socket has closed. */
  readonly identity: Identity | undefined;
  /** Emits the current `identity` on subscription, and then each change. */
  readonly identity$: Observable<Identity | undefined>;

  /**
   * Serves a method's calls and notifications until you unsubscribe. If a method has two handlers, the newer is used.
   */
  perform<M extends PlainMethod<Local>>(
    method: M,
    handler: Handler<PartOf<Local, M, 'request'>, PartOf<Local, M, 'response', Anything>, Identity>,
  ): Subscription;
  /** The same, with a schema that validates the params. */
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

  /** Serves a stream until you unsubscribe. */
  performStream<M extends MethodWith<Local, 'stream'>>(
    method: M | Misnamed<Local, 'stream'>,
    handler: Handler<PartOf<Local, M, 'request'>, StreamSource<PartOf<Local, M, 'stream'>>, Identity>,
  ): Subscription;
  /** The same, with a schema that validates the params. */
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
   * Shuts the socket down for a deploy. It answers new calls with "try again", waits for the running calls, and closes
   * with 1012. Streams and newly enqueued calls get no answer, so their callers send them again to the next server.
   */
  drain(options?: DrainOptions): Promise<void>;
}

/**
 * A JSON-RPC client: a {@link Peer} that cannot serve. It calls `Remote`, and observes the notifications of `Local`.
 */
export type RpcClient<Remote = UntypedApi, Local = UntypedApi> = Pick<
  Peer<Remote, Local>,
  | 'call'
  | 'call$'
  | 'notify'
  | 'observe'
  | 'stream'
  | 'enqueue'
  | 'enqueued'
  | 'auth'
  | 'error$'
  | 'dispose'
  | typeof Symbol.dispose
>;
