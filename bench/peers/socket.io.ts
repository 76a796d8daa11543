import { once } from 'node:events';
import { createServer } from 'node:http';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { Server } from 'socket.io';
import { io, type Socket } from 'socket.io-client';
import { type Contender, sumOfPrices, Tally, type Tick, tick, verify } from '../Workload.js';
import type { Echo } from '../workloads/rpc.js';

function serve(port: number): Promise<unknown> {
  const http = createServer();
  new Server(http).on('connection', (socket) => {
    socket.on('echo', (value, answer) => answer(value));
    socket.on('ticks', async (count: number) => {
      for (let n = 0; n < count; n++) {
        socket.emit('tick', tick(n));
        if (n % 256 === 255) await nextTurn();
      }
    });
  });
  return once(http.listen(port, '127.0.0.1'), 'listening');
}

/** It starts on HTTP polling, so this waits until it is on a WebSocket. */
async function open(url: string): Promise<Socket> {
  const socket = io(url);
  await new Promise((upgraded) => socket.io.engine.once('upgrade', upgraded));
  return socket;
}

export const echo: Echo = {
  serve,
  connect: async (url) => {
    const socket = await open(url);
    return (value) => socket.emitWithAck('echo', value);
  },
};

export const emit: Contender = {
  serve,
  connect: async (url) => {
    const tally = new Tally();
    const socket = (await open(url)).on('tick', ({ price }: Tick) => tally.add(price));
    return async (count) => {
      socket.emit('ticks', count);
      verify(await tally.expect(count), sumOfPrices(count));
    };
  },
};
