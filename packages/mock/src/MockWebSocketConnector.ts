import {
  type Provider,
  type RawSocket,
  type Sendable,
  SocketError,
  type SocketEvents,
  type SocketTarget,
  WebSocketConnectorBase,
  type WebSocketMessage,
  type WebSocketOptions,
} from 'rx-socket-connector';
import {
  filter,
  firstValueFrom,
  map,
  type Observable,
  startWith,
  Subject,
  throwError,
  throwIfEmpty,
  timeout,
} from 'rxjs';
import { allowCustomScheme, MOCK_URL } from './mockUrl.js';
import type { ExpectedCall } from './MockCall.js';
import { inMicrotask, MockSocket } from './MockSocket.js';
import { PendingCalls } from './PendingCalls.js';

// Limits on the list of sent frames in the error from `expectCall`.
const MAX_LISTED_FRAMES = 20;
const MAX_LISTED_FRAME_LENGTH = 200;

/** The options of {@link MockWebSocketConnector}. */
export interface MockWebSocketOptions extends WebSocketOptions {
  /** Whether each sent frame comes back as an incoming message. The echo is always asynchronous. Default true. */
  echo?: boolean;
  /**
   * Whether each socket opens automatically, one microtask after its connection attempt starts. If false, open it with
   * `simulateOpen()`. Default true.
   */
  autoOpen?: boolean;
}

/** The options of {@link MockWebSocketConnector.expectCall}. */
export interface ExpectCallOptions {
  /** How long to wait for the call, in milliseconds. Default 1,000. */
  readonly timeoutMs?: number;
}

/** Lets `createMockPair` attach a remote end to each socket as it opens, without adding to the mock's public API. */
export const beforeOpenHooks = /* @__PURE__ */ new WeakMap<MockWebSocketConnector, (socket: MockSocket) => void>();

/**
 * A connector for tests, in which the test plays the server. It runs the real connector logic over an in-memory socket,
 * so it reconnects, buffers and closes when idle just as the other connectors do.
 *
 * The `simulate` methods act synchronously, and do nothing if there is no socket. The only timer that the mock adds is
 * the timeout in `expectCall`.
 *
 * @example
 * ```ts
 * import { MockWebSocketConnector } from 'rx-socket-connector/mock';
 *
 * const mock = new MockWebSocketConnector('mock://test', { echo: false });
 * const connection = await mock.connect();
 * const received: unknown[] = [];
 * connection.subscribe((message) => received.push(message));
 *
 * mock.simulateMessage('from the server');
 * await connection.send('from the client');
 *
 * expect(received).toEqual(['from the server']);
 * expect(mock.sent).toEqual(['from the client']);
 * ```
 */
export class MockWebSocketConnector extends WebSocketConnectorBase {
  /** Every frame that has been written to a socket, oldest first. The mock never clears this array, but you may. */
  readonly sent: WebSocketMessage[] = [];
  /** Emits each frame as it is written to a socket. Completes when the mock is disposed. */
  readonly sent$: Observable<WebSocketMessage>;
  readonly #sent = new Subject<WebSocketMessage>();
  readonly #autoOpen: boolean;
  readonly #logger: MockWebSocketOptions['logger'];
  #echo: boolean;
  #socket: MockSocket | undefined;
  #calls: PendingCalls | undefined;
  #protocol: string | undefined;

  /** Does not open a socket. If an option is invalid, throws a `TypeError` or `RangeError` that names the option. */
  constructor(url: Provider<string | URL> = MOCK_URL, options: MockWebSocketOptions = {}) {
    super(allowCustomScheme(url), options);
    const { echo = true, autoOpen = true } = options;
    if (typeof echo !== 'boolean') throw new TypeError('echo must be a boolean');
    if (typeof autoOpen !== 'boolean') throw new TypeError('autoOpen must be a boolean');
    this.#echo = echo;
    this.#autoOpen = autoOpen;
    this.#logger = options.logger;
    this.sent$ = this.#sent.asObservable();
    this.state$.subscribe({ complete: () => this.#sent.complete() });
  }

  /** Opens the socket that is connecting, and selects the first sub-protocol that the client offered. */
  simulateOpen(): void {
    const socket = this.#activeSocket();
    if (socket?.phase !== 'opening') return;
    beforeOpenHooks.get(this)?.(socket);
    // The hook runs the test's code, which may have closed or replaced the socket.
    if (this.#activeSocket() === socket) socket.open(this.#protocol);
  }

  /** Delivers a frame from the server. If no socket is open, the frame is dropped and reported to `logger`. */
  simulateMessage(data: Sendable): void {
    this.#deliver(toFrame(data), this.#socket);
  }

  /** Delivers a JSON-RPC notification from the server. */
  simulateNotification(method: string, params?: unknown): void {
    if (typeof method !== 'string') throw new TypeError('The method must be a string');
    this.simulateMessage(JSON.stringify({ jsonrpc: '2.0', method, params }));
  }

  /**
   * Resolves with the oldest unanswered JSON-RPC call or stream request for `method`, and waits for one if necessary.
   * Each request is returned only once. If none arrives in time, rejects with an error that lists the frames sent.
   *
   * Calling this method turns `echo` off, because the client would otherwise receive its own request and answer it.
   *
   * @example
   * ```ts
   * import { createRpcClient } from 'rx-socket-connector';
   * import { MockWebSocketConnector } from 'rx-socket-connector/mock';
   *
   * interface Api {
   *   add: { request: [number, number]; response: number };
   * }
   *
   * const mock = new MockWebSocketConnector();
   * const sum = createRpcClient<Api>(mock).call('add', [1, 2]);
   *
   * const call = await mock.expectCall('add');
   * expect(call.params).toEqual([1, 2]);
   * call.respond(3);
   * expect(await sum).toEqual(3);
   * ```
   */
  async expectCall(method: string, { timeoutMs = 1000 }: ExpectCallOptions = {}): Promise<ExpectedCall> {
    if (typeof method !== 'string') throw new TypeError('The method must be a string');
    if (!(timeoutMs >= 0 && timeoutMs < 2 ** 31)) {
      throw new RangeError('timeoutMs must be a number, from 0 to 2^31 - 1');
    }
    this.#echo = false;
    const noCallError = (when: string): Error =>
      new Error(`No call of "${method}" came ${when}. ${this.#describeSentFrames()}`);
    return firstValueFrom(
      this.sent$.pipe(
        // Look for the call now, and again after each frame that is sent.
        startWith(undefined),
        map(() => this.#activeSocket() && this.#calls?.take(method)),
        filter(Boolean),
        throwIfEmpty(() => noCallError('before the mock was disposed')),
        timeout({ first: timeoutMs, with: () => throwError(() => noCallError(`within ${timeoutMs} ms`)) }),
      ),
    );
  }

  /** Emits `error` unchanged on `error$`. The socket stays open. */
  simulateError(error: Error): void {
    this.#activeSocket()?.events.error(error);
  }

  /** Closes the socket as if the server had closed it. */
  simulateDisconnection(code = 1000, reason = ''): void {
    this.#activeSocket()?.fail({ code, reason });
  }

  /**
   * Fails the open socket or the connection attempt with an abnormal close (code 1006). `error$` emits a `SocketError`
   * with the same message as `error`.
   */
  simulateConnectionFailure(error: Error = new Error('Network failure')): void {
    const socket = this.#activeSocket();
    const code = socket?.phase === 'open' ? 'CONNECTION_LOST' : 'CONNECT_FAILED';
    const failure = new SocketError(code, error.message, { cause: error, closeCode: 1006, closeReason: '' });
    // An error that is already a `SocketError` is passed on unchanged.
    socket?.fail({ error: error.name === failure.name ? error : failure });
  }

  /** Gives a base for relative URLs, so that the mock accepts the same URLs as the browser connector. */
  protected override baseUrl(): string {
    return MOCK_URL;
  }

  /** Creates an in-memory socket. */
  protected openSocket({ protocols }: SocketTarget, events: SocketEvents): RawSocket {
    const calls = new PendingCalls((frame) => this.#deliver(frame, socket));
    this.#calls = calls;
    const receive = (frame: WebSocketMessage): void => {
      calls.onReceived(frame);
      events.message(frame);
    };
    const socket: MockSocket = new MockSocket({ ...events, message: receive }, (frame) => {
      if (this.#echo) {
        const copy = frame.slice();
        inMicrotask(() => {
          // `expectCall` may have turned the echo off since the frame was sent.
          if (this.#echo) receive(copy);
        });
      }
      calls.onSent(frame);
      this.sent.push(frame);
      this.#sent.next(frame);
    });
    this.#protocol = protocols[0];
    inMicrotask(() => {
      if (this.#autoOpen && this.#socket === socket) this.simulateOpen();
    });
    this.#socket = socket;
    return socket;
  }

  #deliver(frame: WebSocketMessage, socket: MockSocket | undefined): void {
    if (socket?.phase === 'open') return socket.events.message(frame);
    const problem = socket?.phase === 'opening' ? 'is not open yet: call simulateOpen() first' : 'is closed';
    this.#logger?.('error', `A simulated message was dropped, because the socket ${problem}`);
  }

  #describeSentFrames(): string {
    if (!this.sent.length) return `Nothing was sent, and the state is ${this.state}.`;
    const lines = this.sent.slice(-MAX_LISTED_FRAMES).map((frame) => {
      if (typeof frame !== 'string') return `${frame.length} bytes`;
      return frame.length > MAX_LISTED_FRAME_LENGTH ? `${frame.slice(0, MAX_LISTED_FRAME_LENGTH)}…` : frame;
    });
    const omitted = this.sent.length - lines.length;
    return ['Sent instead:', ...(omitted ? [`${omitted} earlier frames`] : []), ...lines].join('\n  ');
  }

  /** The current socket, if it is connecting or open. */
  #activeSocket(): MockSocket | undefined {
    return this.#socket?.phase === 'closed' ? undefined : this.#socket;
  }
}

/** Converts binary data to the form that a real transport delivers: a `Uint8Array` copy that spans its whole buffer. */
function toFrame(data: Sendable): WebSocketMessage {
  if (typeof data === 'string') return data;
  if (typeof data?.byteLength !== 'number') throw new TypeError('A message must be a string, ArrayBuffer or view');
  const bytes = 'buffer' in data ? new Uint8Array(data.buffer, data.byteOffset, data.byteLength) : new Uint8Array(data);
  return bytes.slice();
}
