// `npm run bench:growth`: what one more of each thing costs at 1,000, 10,000 and 100,000, and whether the heap is flat.
import { once } from 'node:events';
import type { AddressInfo } from 'node:net';
import { setImmediate } from 'node:timers/promises';
import { createPeer, createRequester, multiplex } from 'rx-socket-connector';
import { MockWebSocketConnector } from 'rx-socket-connector/mock';
import { acceptWebSocket, NodeWebSocketConnector } from 'rx-socket-connector/node';
import { Subject } from 'rxjs';
import { WebSocketServer } from 'ws';
import { liveHeap, median, printHeader, printRow, rounded } from './figures.js';
import { tick, verify } from './Workload.js';

const SIZES = [1000, 10_000, 100_000];
const STEPS = ['add', 'route', 'remove'] as const;

/** Each step acts once on each of `size` things. `route` returns how many it reached. */
type Steps = Record<(typeof STEPS)[number], () => unknown>;

const times = <T>(size: number, make: (n: number) => T): T[] => Array.from({ length: size }, (_, n) => make(n));
const ignore = (): void => undefined;

/** In an order that favours neither end of a list. 7,919 is prime, and so visits each once. */
function scattered<T>(items: T[], visit: (item: T) => void): void {
  for (let n = 0; n < items.length; n++) visit(items[(n * 7919) % items.length] as T);
}

const subjects: Record<string, (size: number, mock: MockWebSocketConnector, arrived: () => void) => Steps> = {
  'virtual connections': (size, mock, arrived) => {
    let connections: { dispose(): void }[] = [];
    return {
      add: async () => {
        for (let n = 0; n < size; n++) {
          const connection = await mock.connect();
          connection.subscribe(arrived);
          connections.push(connection);
        }
      },
      route: () => mock.simulateMessage('frame'),
      remove: () => (scattered(connections, (connection) => connection.dispose()), (connections = [])),
    };
  },
  topics: (size, mock, arrived) => {
    const topic = multiplex<unknown, number, number>(mock, {
      key: (n) => n,
      subscribe: (n) => n,
      unsubscribe: (n) => n,
    });
    let subscriptions: { unsubscribe(): void }[] = [];
    return {
      add: () => (subscriptions = times(size, (n) => topic(n).subscribe(arrived))),
      route: () => times(size, (n) => mock.simulateMessage(String(n))),
      remove: () => scattered(subscriptions, (subscription) => subscription.unsubscribe()),
    };
  },
  'topics with a join': (size, mock, arrived) => {
    const topic = multiplex<unknown, number, number>(mock, {
      key: (n) => n,
      join: async (n, { send }) => send(n),
      leave: async (n, { send }) => send(n),
    });
    let subscriptions: { unsubscribe(): void }[] = [];
    return {
      add: () => ((subscriptions = times(size, (n) => topic(n).subscribe(arrived))), topic.joined(size - 1)),
      route: () => times(size, (n) => mock.simulateMessage(String(n))),
      remove: () => (scattered(subscriptions, (subscription) => subscription.unsubscribe()), setImmediate()),
    };
  },
  'pending requests': (size, mock, arrived) => {
    const request = createRequester<number, number>(mock, { replyTo: (id) => id });
    const ids = times(size, (n) => n);
    const ask = (signal?: AbortSignal): unknown =>
      ids.map((id) => request(() => id, { id, signal }).then(arrived, ignore));
    return {
      add: () => ask(),
      route: () => (scattered(ids, (id) => mock.simulateMessage(String(id))), setImmediate()),
      // Makes them again, and then abandons them.
      remove: () => {
        const controller = new AbortController();
        ask(controller.signal);
        controller.abort('abandoned');
        return setImmediate();
      },
    };
  },
  'pending calls': (size, mock, arrived) => {
    const peer = createPeer(mock);
    let calls: { unsubscribe(): void }[] = [];
    // Twice as many are made, since an answer removes a call too: half are answered, and half cancelled.
    return {
      add: () => (calls = times(size, () => peer.call$('wait').subscribe(ignore))),
      route: () => {
        const first: number = JSON.parse(String(mock.sent.at(-1))).id + 1;
        for (let id = first; id < first + size; id++) {
          peer.call$('answered').subscribe(arrived);
          mock.simulateMessage(`{"jsonrpc":"2.0","id":${id},"result":0}`);
        }
      },
      remove: () => scattered(calls, (call) => call.unsubscribe()),
    };
  },
  'buffered messages': (size, mock, arrived) => {
    mock.simulateConnectionFailure();
    const controllers = times(size, () => new AbortController()).map((controller) => ({
      controller,
      signal: controller.signal,
    }));
    const fill = (): unknown => controllers.map((options) => mock.send('message', options));
    mock.sent$.subscribe(arrived);
    return {
      add: fill,
      route: () => (void mock.reconnect(), mock.simulateOpen()),
      // Buffers them again, and then withdraws each.
      remove: () => (
        mock.simulateConnectionFailure(),
        fill(),
        scattered(controllers, ({ controller }) => controller.abort('withdrawn'))
      ),
    };
  },
  'RxJS Subject, for comparison': (size, _mock, arrived) => {
    const subject = new Subject<void>();
    let subscriptions: { unsubscribe(): void }[] = [];
    return {
      add: () => (subscriptions = times(size, () => subject.subscribe(arrived))),
      route: () => subject.next(),
      remove: () => scattered(subscriptions, (subscription) => subscription.unsubscribe()),
    };
  },
};

/** Nanoseconds a thing, for each step. */
async function measure(make: (typeof subjects)[string], size: number): Promise<number[]> {
  await using mock = new MockWebSocketConnector(undefined, { echo: false, reconnectAfterMs: () => 60_000 });
  await mock.connect();
  let arrivals = 0;
  const steps = make(size, mock, () => arrivals++);
  const costs = [];
  for (const step of STEPS) {
    const start = performance.now();
    await steps[step]();
    costs.push(((performance.now() - start) * 1e6) / size);
  }
  verify(arrivals, size);
  return costs;
}

async function printCosts(): Promise<void> {
  printHeader('nanoseconds each', 'step', ...SIZES.map((size) => rounded(size)), 'largest over smallest');
  for (const [name, make] of Object.entries(subjects)) {
    const rounds = SIZES.map(() => new Array<number[]>());
    for (let round = 0; round < 8; round++) {
      for (const [index, size] of SIZES.entries()) rounds[index]?.push(await measure(make, size));
    }
    for (const [index, step] of STEPS.entries()) {
      const costs = rounds.map(([, ...afterWarmUp]) => median(afterWarmUp.map((round) => round[index] ?? NaN)));
      printRow(
        name,
        step,
        ...costs.map((cost) => rounded(cost, 2)),
        `${rounded((costs.at(-1) ?? NaN) / (costs[0] ?? NaN), 2)}×`,
      );
    }
  }
}

async function printMemory(): Promise<void> {
  const server = new WebSocketServer({ host: '127.0.0.1', port: 0 }).on('connection', (socket, request) => {
    const peer = createPeer(acceptWebSocket(socket, request));
    peer.perform('echo', (params) => params);
    peer.performStream('ticks', async function* () {
      for (let n = 0; ; n++) yield tick(n);
    });
  });
  await once(server, 'listening');
  await using connector = new NodeWebSocketConnector(`ws://127.0.0.1:${(server.address() as AddressInfo).port}`);
  const peer = createPeer(connector);
  printHeader('heap', 'bytes');

  await connector.connect();
  const empty = liveHeap();
  const connections = await Promise.all(times(100_000, () => connector.connect()));
  await peer.call('echo');
  printRow('an idle virtual connection', rounded((liveHeap() - empty) / connections.length));
  for (const connection of connections) connection.subscribe(ignore);
  printRow('the same, with a subscriber', rounded((liveHeap() - empty) / connections.length));
  for (const connection of connections.splice(0)) connection.dispose();

  const items = peer.stream('ticks')[Symbol.asyncIterator]();
  const work = { calls: (n: number) => peer.call('echo', [n]), 'stream items': () => items.next() };
  for (const [name, one] of Object.entries(work)) {
    const repeat = async (count: number): Promise<number> => {
      for (let done = 0; done < count; done += 100) await Promise.all(times<unknown>(100, one));
      return liveHeap();
    };
    const warm = await repeat(100_000);
    printRow(`growth at both ends over 1,000,000 ${name}`, rounded((await repeat(1_000_000)) - warm, 2));
  }
  server.close();
}

await printCosts();
await printMemory();
