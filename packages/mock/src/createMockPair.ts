import {
  type RawSocket,
  type SocketEvents,
  type SocketTarget,
  type WebSocketConnector,
  WebSocketConnectorBase,
} from 'rx-socket-connector';
import { type Observable, Subject } from 'rxjs';
import { MockSocket } from './MockSocket.js';
import { beforeOpenHooks, MockWebSocketConnector, type MockWebSocketOptions } from './MockWebSocketConnector.js';

/** A mock client and its in-memory server, as returned by {@link createMockPair}. */
export interface MockPair {
  /** The client's connector, with `echo` turned off. */
  readonly client: MockWebSocketConnector;
  /**
   * Emits a connector for the server's end of each socket that the client opens, like the one that `acceptWebSocket`
   * returns. Subscribe before the client connects, because earlier sockets are not replayed.
   */
  readonly accepted$: Observable<WebSocketConnector>;
}

class MockServerConnector extends WebSocketConnectorBase {
  readonly #client: MockSocket;

  constructor(client: MockSocket) {
    super('ws://accepted.invalid');
    this.#client = client;
    this.adoptSocket();
  }

  protected openSocket(_target: SocketTarget, events: SocketEvents): RawSocket {
    const socket = new MockSocket(events);
    socket.answersHeartbeat = true;
    socket.remote = this.#client;
    this.#client.remote = socket;
    socket.open();
    return socket;
  }
}

/**
 * Creates a client and a server that are connected in memory, for testing both ends of a protocol. A disconnection or
 * failure that you simulate on the client also closes the server's end.
 *
 * @param options - The client's options.
 *
 * @example
 * ```ts
 * import { createPeer, createRpcClient } from 'rx-socket-connector';
 * import { createMockPair } from 'rx-socket-connector/mock';
 *
 * interface Api {
 *   greet: { request: { name: string }; response: string };
 * }
 *
 * const { client, accepted$ } = createMockPair();
 * accepted$.subscribe((connector) => {
 *   createPeer<object, Api>(connector).perform('greet', ({ name }) => `Hello, ${name}`);
 * });
 *
 * expect(await createRpcClient<Api>(client).call('greet', { name: 'Ann' })).toEqual('Hello, Ann');
 * ```
 */
export function createMockPair(options?: Omit<MockWebSocketOptions, 'echo'>): MockPair {
  const client = new MockWebSocketConnector(undefined, { ...options, echo: false });
  const accepted = new Subject<WebSocketConnector>();
  beforeOpenHooks.set(client, (socket) => accepted.next(new MockServerConnector(socket)));
  client.state$.subscribe({ complete: () => accepted.complete() });
  return { client, accepted$: accepted.asObservable() };
}
