// The five example clients behind one face. It also runs in a page, so it imports nothing of Node's.
import type { WebSocketConnector } from 'rx-socket-connector';
import type { BrowserWebSocketOptions } from 'rx-socket-connector/browser';
import { firstValueFrom, map, type Observable, take } from 'rxjs';
import { ethereum } from '../../examples/protocols/ethereum.js';
import { graphqlWs } from '../../examples/protocols/graphqlWs.js';
import { nats } from '../../examples/protocols/nats.js';
import { socketIo } from '../../examples/protocols/socketIo.js';
import { stomp } from '../../examples/protocols/stomp.js';

/** Topics and values are strings of an even number of digits, which every one of the servers can carry. */
export interface Client {
  connector: WebSocketConnector;
  /** A request whose answer depends on the value. */
  echo(value: string): Promise<unknown>;
  badRequest(): Promise<unknown>;
  topic(name: string): Observable<unknown>;
  forbidden: Observable<unknown>;
  publish(name: string, value: string): Promise<unknown>;
}

type Connect = (origin: string, password: string, options?: BrowserWebSocketOptions) => Client;

/** For the topics that are shared by identity. */
function remembered<T>(make: (name: string) => T) {
  const made = new Map<string, T>();
  return (name: string) => made.get(name) ?? made.set(name, make(name)).get(name)!;
}

const word = (digits: string) => digits.padStart(64, '0');
const CONTRACT = `0x${'1'.repeat(40)}`;
/** Logs the second word of its input, under the first as the topic. */
const LOGGER = '0x6020602060003760003560206000a1';
const IDENTITY_PRECOMPILE = `0x${'4'.padStart(40, '0')}`;

export const clients = {
  socketIo: (origin, token, options) => {
    const { connector, emitWithAck, room } = socketIo(origin, { token }, options);
    return {
      connector,
      echo: (value) => emitWithAck('echo', value),
      badRequest: () => emitWithAck('echo', 'bad'),
      topic: room,
      forbidden: room('forbidden'),
      publish: (name, value) => emitWithAck('publish', name, value),
    };
  },

  stomp: (origin, passcode, options) => {
    const { connector, send, subscribe } = stomp(`${origin}/ws`, { login: 'ann', passcode }, options);
    return {
      connector,
      echo: async (value) => {
        const queue = `/topic/echo${Math.random()}`;
        const answer = firstValueFrom(subscribe(queue));
        const [{ body }] = await Promise.all([answer, subscribe.joined(queue).then(() => send(queue, value))]);
        return body;
      },
      badRequest: () => send('/nowhere/refused', ''),
      topic: (name) => subscribe(`/topic/${name}`).pipe(map(({ body }) => body)),
      forbidden: subscribe('/nowhere/refused'),
      publish: (name, value) => send(`/topic/${name}`, value),
    };
  },

  graphqlWs: (origin, token, options) => {
    const { connector, query, subscribe } = graphqlWs(origin, { token }, options);
    const operation = remembered((topic) => ({ query: `subscription { on(topic: "${topic}") }` }));
    return {
      connector,
      echo: async (value) =>
        (await query({ query: 'query($value: String!) { echo(value: $value) }', variables: { value } })).data!.echo,
      badRequest: () => query({ query: '{ refused }' }),
      topic: (name) => subscribe(operation(name)).pipe(map(({ data }) => data!.on)),
      forbidden: subscribe({ query: 'subscription { refused }' }),
      publish: (name, value) => query({ query: `mutation { publish(topic: "${name}", value: "${value}") }` }),
    };
  },

  nats: (origin, pass, options) => {
    const { connector, publish, request, subscribe } = nats(origin, { user: 'ann', pass }, options);
    return {
      connector,
      echo: async (value) => {
        const service = `echo${Math.random()}`;
        subscribe(service)
          .pipe(take(1))
          .subscribe({ next: ({ words, payload }) => publish(`${words[3]}`, payload!), error: () => undefined });
        await subscribe.joined(service);
        return (await request(service, value)).payload;
      },
      badRequest: () => request('forbidden', ''),
      topic: (name) => subscribe(name).pipe(map(({ payload }) => payload)),
      forbidden: subscribe('forbidden'),
      publish,
    };
  },

  ethereum: (origin, key, options) => {
    const { connector, peer, subscribe } = ethereum(`${origin}/${key}`, options);
    const call = (method: string, ...params: unknown[]): Promise<any> => (peer as any).call(method, params);
    const filter = remembered((name): any => ['logs', { topics: [`0x${word(name)}`] }]);
    return {
      connector,
      echo: async (value) => (await call('eth_call', { to: IDENTITY_PRECOMPILE, data: `0x${value}` })).slice(2),
      badRequest: () => call('eth_refused'),
      topic: (name) => subscribe(filter(name)).pipe(map((log: any) => log.data.replace(/^0x0*/, ''))),
      forbidden: subscribe(['refused']),
      publish: async (name, value) => {
        if ((await call('eth_getCode', CONTRACT)) === '0x') await call('evm_setAccountCode', CONTRACT, LOGGER);
        const [from] = await call('eth_accounts');
        return call('eth_sendTransaction', { from, to: CONTRACT, data: `0x${word(name)}${word(value)}` });
      },
    };
  },
} satisfies Record<string, Connect>;
