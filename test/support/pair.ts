import {
  createPeer as createRealPeer,
  type Peer,
  type PeerOptions,
  type WebSocketConnector,
} from 'rx-socket-connector';
import { createMockPair, MockWebSocketConnector, type MockWebSocketOptions } from 'rx-socket-connector/mock';
import { pass, underFakeTime } from './fakeTime.js';
import { recordings } from './waiting.js';

const made: { dispose(): void }[] = [];

/** The real one, noted so that the fixture can dispose it. */
export const createPeer: typeof createRealPeer = (...args) => {
  const peer = createRealPeer<any, any, any>(...args);
  made.push(peer);
  return peer;
};

/**
 * Fixtures for the layers above the connector, under fake time. After each test its peers, connections and recordings
 * are ended, and it fails if anything still holds a socket.
 */
export function withMocks() {
  const links: WebSocketConnector[] = [];
  const dispose = underFakeTime(async () => {
    for (const stop of [...recordings]) stop();
    for (const thing of made.splice(0)) thing.dispose();
    await pass();
    const holds = links.splice(0).map((link) => link.activeVirtualConnections);
    expect(holds.filter(Boolean)).toEqual([]);
  });

  function own<T extends WebSocketConnector>(link: T) {
    const connect = link.connect.bind(link);
    link.connect = (options) => {
      const connecting = connect(options);
      connecting.then(
        (connection) => made.push(connection),
        () => undefined,
      );
      return connecting;
    };
    links.push(link);
    return dispose(link);
  }

  /** A client and a server peer, which `serve` sets up afresh for each socket. A lost socket is back after 100 ms. */
  function pair(serve: (peer: Peer<any, any>, end: WebSocketConnector) => unknown, options: PairOptions = {}) {
    const { client, accepted$ } = createMockPair({ reconnectAfterMs: () => 100, ...options.connector });
    const servers: Peer<any, any>[] = [];
    accepted$.subscribe((end) => {
      servers.push(createPeer(own(end), options.server));
      serve(servers.at(-1)!, end);
    });
    return { client: own(client), peer: createPeer<any, any>(client, options.client), servers };
  }

  /** A mock whose far end the test plays by hand, in JSON. */
  function scripted(options: MockWebSocketOptions = {}) {
    const mock = own(new MockWebSocketConnector(undefined, { echo: false, ...options }));
    const takeSent = () => mock.sent.splice(0).map((frame) => JSON.parse(frame as string));
    const receive = (value: unknown) => mock.simulateMessage(typeof value === 'string' ? value : JSON.stringify(value));
    /** Delivers a frame, and gives what was sent in answer. */
    const ask = async (value: unknown) => {
      await pass();
      receive(value);
      await pass();
      return takeSent();
    };
    return { mock, takeSent, receive, ask };
  }

  return { own, pair, scripted };
}

interface PairOptions {
  connector?: MockWebSocketOptions;
  client?: PeerOptions;
  server?: PeerOptions;
}

export const never = () => new Promise<never>(() => undefined);

export function untilAborted(signal: AbortSignal) {
  return new Promise<never>((_resolve, reject) => signal.addEventListener('abort', () => reject(signal.reason)));
}
