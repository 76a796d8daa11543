import { createServer } from 'node:http';
import { Server } from 'socket.io';

const http = createServer().listen(Number(process.argv[2]), '127.0.0.1');
const io = new Server(http, { pingInterval: 500, pingTimeout: 1500 });
io.use((socket, next) => next(socket.handshake.auth.token === 'secret' ? undefined : new Error('Wrong token')));
io.on('connection', (socket) => {
  socket.emit('welcome', 'at once');
  socket.on('echo', (value, ack) => (value === 'bad' ? ack({ message: 'Refused echo' }) : ack(null, value)));
  socket.on('join', (room, ack) => (room === 'forbidden' ? ack('Refused room') : ack(null, socket.join(room))));
  socket.on('leave', (room, ack) => ack(null, socket.leave(room)));
  socket.on('publish', (room, value, ack) => ack(null, io.to(room).emit(room, value)));
});
