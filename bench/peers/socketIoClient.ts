// It runs in Node and in a page.
import { io, type Socket } from 'socket.io-client';
import type { ReadTicks } from '../libraries.js';

/** By default it would start on HTTP polling, and share one socket among all clients of a URL. */
export async function open(url: string): Promise<Socket> {
  const socket = io(url, { transports: ['websocket'], forceNew: true });
  await new Promise<void>((connected) => socket.once('connect', connected));
  return socket;
}

export async function readTicks(url: string): Promise<ReadTicks> {
  const socket = await open(url);
  return (order, onTick) =>
    new Promise((resolve) => {
      let left = order.count;
      socket.off('tick').on('tick', (tick) => {
        onTick(tick);
        if (--left === 0) resolve();
      });
      socket.emit('ticks', order);
    });
}
