import {
  type RawSocket,
  type SocketEvents,
  type SocketTarget,
  type WebSocketConnector,
  WebSocketConnectorBase,
} from 'rx-socket-connector';
import { type Observable, Subject } from 'rxjs';
import { MockSocket } from './MockSocket.js';
import { farEnds, MockWebSocketConnector, type MockWebSocketOptions } from './MockWebSocketConnector.js';

/** A mock client, and the server that it talks to. */
export interface MockPair {
  /** A mock connector with no echo. */
  readonly client: MockWebSocketConnector;
  /** The server's end of each socket that the client opens, as `acceptWebSocket` gives it. Subscribe first. */
  readonly accepted$: Observable<WebSocketConnector>;
}

class ServerEnd extends WebSocketConnectorBase {
  readonly #client: MockSocket;

  constructor(client: MockSocket) {
    super('ws://accepted.invalid');
    this.#client = client;
    this.adoptSocket();
  }

  protected openSocket(_target: SocketTarget, events: SocketEvents): RawSocket {
    const socket = new MockSocket(events);
    socket.answersHeartbeat = true;
    socket.far = this.#client;
    this.#client.far = socket;
    socket.open();
    return socket;
  }
}

/**
 * Makes a client and a server in memory, for testing both ends of a protocol. The client's `simulate` methods cut the
 * link for both.
 * @param options - The client's options.
 */
export function createMockPair(options?: Omit<MockWebSocketOptions, 'echo'>): MockPair {
  const client = new MockWebSocketConnector(undefined, { ...options, echo: false });
  const accepted = new Subject<WebSocketConnector>();
  farEnds.set(client, (socket) => accepted.next(new ServerEnd(socket)));
  client.state$.subscribe({ complete: () => accepted.complete() });
  return { client, accepted$: accepted.asObservable() };
}
