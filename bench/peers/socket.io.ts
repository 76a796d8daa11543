import { once } from 'node:events';
import { createServer } from 'node:http';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { Server, type Socket } from 'socket.io';
import { answer, type Echo, type Library, type Member, type Question, type ReadTicks } from '../libraries.js';
import { paceTicks, tick } from '../Workload.js';
import { open, readTicks } from './socketIoClient.js';

function listen(port: number, onSocket: (socket: Socket, server: Server) => void): Promise<unknown> {
  const http = createServer();
  const server: Server = new Server(http).on('connection', (socket) => onSocket(socket, server));
  return once(http.listen(port, '127.0.0.1'), 'listening');
}

export const echo: Library<Echo> = {
  serve: (port) => listen(port, (socket) => socket.on('echo', (value, reply) => reply(value))),
  connect: async (url) => {
    const socket = await open(url);
    return (value) => socket.emitWithAck('echo', value);
  },
};

export const ticks: Library<ReadTicks> = {
  serve: (port) =>
    listen(port, (socket) =>
      socket.on('ticks', async ({ count, perSecond }) => {
        if (perSecond) return paceTicks(count, perSecond, (tick) => socket.emit('tick', tick));
        for (let n = 0; n < count; n++) {
          socket.emit('tick', tick(n));
          if (n % 256 === 255) await nextTurn();
        }
      }),
    ),
  connect: readTicks,
};

export const crowd: Library<Member> = {
  serve: (port) =>
    listen(port, (socket, server) => {
      void socket.join('room');
      socket.on('ask', (question: Question, reply) =>
        reply(answer(question, (news) => server.to('room').emit('news', news))),
      );
    }),
  connect: async (url) => {
    const socket = await open(url);
    return {
      ask: (question) => socket.emitWithAck('ask', question),
      listen: (onNews) => socket.on('news', onNews),
      close: () => socket.close(),
    };
  },
};
