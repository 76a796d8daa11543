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
import { type Observable, Subject } from 'rxjs';
import { later, MockSocket } from './MockSocket.js';

const MOCK_URL = 'ws://mock.invalid/';

/** The options of {@link MockWebSocketConnector}. */
export interface MockWebSocketOptions extends WebSocketOptions {
  /** Whether each send comes back as a message, never inside the `send()` call. Default true. */
  echo?: boolean;
  /** Whether each socket opens by itself, a moment after the dial. If not, call `simulateOpen()`. Default true. */
  autoOpen?: boolean;
}

/** Lets `createMockPair` give each socket a far end as it opens, without that being part of the public class. */
export const farEnds = /* @__PURE__ */ new WeakMap<MockWebSocketConnector, (socket: MockSocket) => void>();

/**
 * The real connector over an in-memory socket, so it reconnects, buffers and idles as the others do. It has no timer
 * of its own. The `simulate` methods act synchronously, and do nothing without a socket.
 */
export class MockWebSocketConnector extends WebSocketConnectorBase {
  /** Every frame that reached a socket, oldest first. It grows until you empty it. */
  readonly sent: WebSocketMessage[] = [];
  /** Each frame as it reaches a socket. Completes on disposal. */
  readonly sent$: Observable<WebSocketMessage>;
  readonly #sent = new Subject<WebSocketMessage>();
  readonly #echo: boolean;
  readonly #autoOpen: boolean;
  #socket: MockSocket | undefined;
  #protocol: string | undefined;

  /** Opens nothing. Throws a `TypeError` or `RangeError` that names an invalid option. */
  constructor(url: Provider<string | URL> = MOCK_URL, options: MockWebSocketOptions = {}) {
    super(url, options);
    const { echo = true, autoOpen = true } = options;
    if (typeof echo !== 'boolean') throw new TypeError('echo must be a boolean');
    if (typeof autoOpen !== 'boolean') throw new TypeError('autoOpen must be a boolean');
    this.#echo = echo;
    this.#autoOpen = autoOpen;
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

  /** Delivers a frame from the server. */
  simulateMessage(data: Sendable): void {
    const frame = toFrame(data);
    if (this.#socket?.phase === 'open') this.#socket.events.message(frame);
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
    const socket = new MockSocket(events, (frame) => {
      if (this.#echo) {
        const copy = frame.slice();
        later(() => events.message(copy));
      }
      this.sent.push(frame);
      this.#sent.next(frame);
    });
    this.#protocol = protocols[0];
    later(() => {
      if (this.#autoOpen && this.#socket === socket) this.simulateOpen();
    });
    return (this.#socket = socket);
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
