import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';
import type { Library, ReadTicks } from '../libraries.js';
import { type Contender, type Run, sumOfPrices, verify, type Workload } from '../Workload.js';
import { runInChromium } from './chromium.js';

const ROUND_TRIP_MS = 200;
const PER_SECOND = 5000;

function contenders(
  connect: (library: Library<ReadTicks>, url: string, name: string) => Promise<Run>,
): Workload['contenders'] {
  const contender = (library: Library<ReadTicks>, name: string): Contender => ({
    serve: library.serve,
    connect: (url) => connect(library, url, name),
  });
  return {
    ours: async () => contender((await import('../ours.js')).ticks, 'ours'),
    'socket.io': async () => contender((await import('../peers/socket.io.js')).ticks, 'socket.io'),
  };
}

/** Gives the URL of a relay that holds every chunk for half the round trip. */
async function farAway(url: string): Promise<string> {
  const pass = (from: Socket, to: Socket): unknown =>
    from.on('data', (chunk) => setTimeout(() => to.write(chunk), ROUND_TRIP_MS / 2));
  const relay = createServer({ noDelay: true }, (near) => {
    const far = connect({ host: '127.0.0.1', port: Number(new URL(url).port), noDelay: true });
    pass(near, far);
    pass(far, near);
  });
  await once(relay.listen(0, '127.0.0.1'), 'listening');
  return `ws://127.0.0.1:${(relay.address() as AddressInfo).port}`;
}

export const stream: Workload = {
  title: 'a stream of 1,000,000',
  count: 1_000_000,
  contenders: contenders(async (library, url) => {
    const read = await library.connect(url);
    return async (count) => {
      let sum = 0;
      await read({ count }, ({ price }) => (sum += price));
      verify(sum, sumOfPrices(count));
    };
  }),
};

export const streamIntoChromium: Workload = {
  title: 'a stream into Chromium',
  contenders: contenders((_library, url, name) => runInChromium(`${name} stream`, url, sumOfPrices)),
};

export const farStream: Workload = {
  title: '5,000 items a second over a 200 ms round trip, after 10 s',
  cost: 'round trips behind',
  count: 10 * PER_SECOND,
  contenders: contenders(async (library, url) => {
    const read = await library.connect(await farAway(url));
    return async (count) => {
      const ages: number[] = [];
      await read({ count, perSecond: PER_SECOND }, ({ price: due }) => ages.push(Date.now() - due));
      verify(ages.length, count);
      return Math.max(...ages.slice(-PER_SECOND)) / ROUND_TRIP_MS;
    };
  }),
};
