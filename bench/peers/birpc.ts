import { type BirpcReturn, createBirpc } from 'birpc';
import { once } from 'node:events';
import WebSocket, { WebSocketServer } from 'ws';
import type { Echo, Library } from '../libraries.js';
import type { Tick } from '../Workload.js';

const functions = { echo: (tick: Tick): Tick => tick };

function over(socket: WebSocket): BirpcReturn<typeof functions, typeof functions> {
  return createBirpc<typeof functions, typeof functions>(functions, {
    post: (data) => socket.send(data),
    on: (listener) => socket.on('message', listener),
    serialize: JSON.stringify,
    deserialize: (data) => JSON.parse(data.toString()),
  });
}

export const echo: Library<Echo> = {
  serve: (port) => once(new WebSocketServer({ host: '127.0.0.1', port }).on('connection', over), 'listening'),
  connect: async (url) => {
    const socket = new WebSocket(url);
    await once(socket, 'open');
    const remote = over(socket);
    return (tick) => remote.echo(tick);
  },
};
