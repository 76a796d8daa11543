import { once } from 'node:events';
import WebSocket from 'ws';
import { type Contender, sumOfPrices, Tally, type Tick, tick, TOPICS, verify, type Workload } from '../Workload.js';
import { serveFrames } from './frameServer.js';

/** Subscribes to every topic, and gives the means to send a command. */
type Follow = (url: string, topics: string[], onTick: (tick: Tick) => void) => Promise<(command: string) => unknown>;

function contender(follow: Follow): () => Contender {
  return () => ({
    serve: serveFrames,
    connect: async (url) => {
      const tally = new Tally();
      const send = await follow(
        url,
        Array.from({ length: TOPICS }, (_, n) => tick(n).topic),
        ({ price }) => tally.add(price),
      );
      return async (count) => {
        send(`ticks ${count}`);
        verify(await tally.expect(count), sumOfPrices(count, TOPICS));
      };
    },
  });
}

export const topics: Workload = {
  title: '1,000 topics',
  contenders: {
    ours: contender(async (url, names, onTick) => {
      const { multiplex } = await import('rx-socket-connector');
      const { NodeWebSocketConnector } = await import('rx-socket-connector/node');
      const connector = new NodeWebSocketConnector(url);
      const topic = multiplex<unknown, Tick>(connector, { key: (message) => message.topic });
      for (const name of names) topic(name).subscribe(onTick);
      return (command) => connector.send(command);
    }),
    'ws with a Map': contender(async (url, names, onTick) => {
      const handlers = new Map(names.map((name) => [name, onTick]));
      const socket = new WebSocket(url).on('message', (data: Buffer) => {
        const message: Tick = JSON.parse(data.toString());
        handlers.get(message.topic)?.(message);
      });
      await once(socket, 'open');
      return (command) => socket.send(command);
    }),
    'RxJS multiplex': contender(async (url, names, onTick) => {
      const { webSocket } = await import('rxjs/webSocket');
      Object.assign(globalThis, { WebSocket });
      const subject = webSocket<Tick | string>({ url, serializer: String });
      for (const name of names) {
        const matches = (message: Tick | string): boolean => (message as Tick).topic === name;
        subject
          .multiplex(
            () => 'sub',
            () => 'unsub',
            matches,
          )
          .subscribe((message) => onTick(message as Tick));
      }
      return (command) => subject.next(command);
    }),
  },
};
