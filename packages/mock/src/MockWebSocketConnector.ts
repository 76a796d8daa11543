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
import { anyUrl, MOCK_URL } from './mockUrl.js';
import type { ExpectedCall } from './MockCall.js';
import { later, MockSocket } from './MockSocket.js';
import { OpenCalls } from './PendingCalls.js';

const MOST_FRAMES_LISTED = 20;
const LONGEST_FRAME_LISTED = 200;

/** The options of {@link MockWebSocketConnector}. */
export interface MockWebSocketOptions extends WebSocketOptions {
  /** Whether each send comes back as a message, never inside the `send()` call. Default true. */
  echo?: boolean;
  /** Whether each socket opens by itself, a moment after the dial. If not, call `simulateOpen()`. Default true. */
  autoOpen?: boolean;
}

/** The options of one `expectCall`. */
export interface ExpectCallOptions {
  /** How long to wait for the call. Default 1,000. */
  readonly timeoutMs?: number;
}

/** Lets `createMockPair` give each socket a far end as it opens, without that being part of the public class. */
export const farEnds = /* @__PURE__ */ new WeakMap<MockWebSocketConnector, (socket: MockSocket) => void>();

/**
 * The real connector over an in-memory socket, so it reconnects, buffers and idles as the others do. Only `expectCall`
 * has a timer of its own. The `simulate` methods act synchronously, and do nothing without a socket.
 */
export class MockWebSocketConnector extends WebSocketConnectorBase {
  /** Every frame that reached a socket, oldest first. It grows until you empty it. */
  readonly sent: WebSocketMessage[] = [];
  /** Each frame as it reaches a socket. Completes on disposal. */
  readonly sent$: Observable<WebSocketMessage>;
  readonly #sent = new Subject<WebSocketMessage>();
  readonly #autoOpen: boolean;
  readonly #logger: MockWebSocketOptions['logger'];
  #echo: boolean;
  #socket: MockSocket | undefined;
  #calls: OpenCalls | undefined;
  #protocol: string | undefined;

  /** Opens nothing. Throws a `TypeError` or `RangeError` that names an invalid option. */
  constructor(url: Provider<string | URL> = MOCK_URL, options: MockWebSocketOptions = {}) {
    super(anyUrl(url), options);
    const { echo = true, autoOpen = true } = options;
    if (typeof echo !== 'boolean') throw new TypeError('echo must be a boolean');
    if (typeof autoOpen !== 'boolean') throw new TypeError('autoOpen must be a boolean');
    this.#echo = echo;
    this.#autoOpen = autoOpen;
    this.#logger = options.logger;
    this.sent$ = this.#sent.asObservable();
    this.state$.subscribe({ complete: () => this.#sent.complete() });
  }

  /** Opens the socket that is being dialled, with the first sub-protocol offered. */
  simulateOpen(): void {
    const socket = this.#live();
    if (socket?.phase !== 'opening') return;
    farEnds.get(this)?.(socket);
    if (this.#live() === socket) socket.open(this.#protocol);
  }

  /** Delivers a frame from the server. With no open socket it is dropped, and the `logger` is told. */
  simulateMessage(data: Sendable): void {
    this.#deliver(toFrame(data), this.#socket);
  }

  /** Delivers a JSON-RPC notification from the server. */
  simulateNotification(method: string, params?: unknown): void {
    if (typeof method !== 'string') throw new TypeError('The method must be a string');
    this.simulateMessage(JSON.stringify({ jsonrpc: '2.0', method, params }));
  }

  /**
   * Gives the oldest unanswered JSON-RPC call or stream of that method, now or to come, and gives each only once. If
   * none comes it rejects, and lists what was sent instead. It turns `echo` off, or a call would answer itself.
   */
  async expectCall(method: string, { timeoutMs = 1000 }: ExpectCallOptions = {}): Promise<ExpectedCall> {
    if (typeof method !== 'string') throw new TypeError('The method must be a string');
    if (!(timeoutMs >= 0 && timeoutMs < 2 ** 31))
      throw new RangeError('timeoutMs must be a number, from 0 to 2^31 - 1');
    this.#echo = false;
    const missed = (when: string): Error => new Error(`No call of "${method}" came ${when}. ${this.#whatWasSent()}`);
    return firstValueFrom(
      this.sent$.pipe(
        startWith(undefined),
        map(() => this.#live() && this.#calls?.take(method)),
        filter(Boolean),
        throwIfEmpty(() => missed('before the mock was disposed')),
        timeout({ first: timeoutMs, with: () => throwError(() => missed(`within ${timeoutMs} ms`)) }),
      ),
    );
  }

  /** Sends that same error to `error$`. The socket stays up. */
  simulateError(error: Error): void {
    this.#live()?.events.error(error);
  }

  /** Closes the socket as a server would. */
  simulateDisconnection(code = 1000, reason = ''): void {
    this.#live()?.fail({ code, reason });
  }

  /** Fails the socket or the dial: `error$` gets a `SocketError` with the error's message, and the close is abnormal. */
  simulateConnectionFailure(error: Error = new Error('Network failure')): void {
    const socket = this.#live();
    const code = socket?.phase === 'open' ? 'CONNECTION_LOST' : 'CONNECT_FAILED';
    const failure = new SocketError(code, error.message, { cause: error, closeCode: 1006, closeReason: '' });
    socket?.fail({ error: error.name === failure.name ? error : failure });
  }

  /** Lets the mock stand in for a browser's connector, relative URL and all. */
  protected override baseUrl(): string {
    return MOCK_URL;
  }

  /** Makes an in-memory socket. */
  protected openSocket({ protocols }: SocketTarget, events: SocketEvents): RawSocket {
    const calls = (this.#calls = new OpenCalls((frame) => this.#deliver(frame, socket)));
    const message = (frame: WebSocketMessage): void => {
      calls.received(frame);
      events.message(frame);
    };
    const socket: MockSocket = new MockSocket({ ...events, message }, (frame) => {
      if (this.#echo) {
        const copy = frame.slice();
        later(() => this.#echo && message(copy));
      }
      calls.sent(frame);
      this.sent.push(frame);
      this.#sent.next(frame);
    });
    this.#protocol = protocols[0];
    later(() => {
      if (this.#autoOpen && this.#socket === socket) this.simulateOpen();
    });
    return (this.#socket = socket);
  }

  #deliver(frame: WebSocketMessage, socket: MockSocket | undefined): void {
    if (socket?.phase === 'open') return socket.events.message(frame);
    const why = socket?.phase === 'opening' ? 'is not open yet: call simulateOpen() first' : 'is closed';
    this.#logger?.('error', `A simulated message was dropped, because the socket ${why}`);
  }

  #whatWasSent(): string {
    if (!this.sent.length) return `Nothing was sent, and the state is ${this.state}.`;
    const lines = this.sent.slice(-MOST_FRAMES_LISTED).map((frame) => {
      if (typeof frame !== 'string') return `${frame.length} bytes`;
      return frame.length > LONGEST_FRAME_LISTED ? `${frame.slice(0, LONGEST_FRAME_LISTED)}…` : frame;
    });
    const earlier = this.sent.length - lines.length;
    return ['Sent instead:', ...(earlier ? [`${earlier} earlier frames`] : []), ...lines].join('\n  ');
  }

  #live(): MockSocket | undefined {
    return this.#socket?.phase === 'closed' ? undefined : this.#socket;
  }
}

/** Gives bytes the form that they have on a real transport: a plain copy that spans its whole buffer. */
function toFrame(data: Sendable): WebSocketMessage {
  if (typeof data === 'string') return data;
  if (typeof data?.byteLength !== 'number') throw new TypeError('A message must be a string, ArrayBuffer or view');
  const bytes = 'buffer' in data ? new Uint8Array(data.buffer, data.byteOffset, data.byteLength) : new Uint8Array(data);
  return bytes.slice();
}
