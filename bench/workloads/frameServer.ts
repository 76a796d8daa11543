import { once } from 'node:events';
import { WebSocketServer } from 'ws';
import { tick, TOPICS } from '../Workload.js';

export const MEBIBYTE = 2 ** 20;

/** An unmasked WebSocket frame. */
function frame(payload: Buffer, binary: boolean): Buffer {
  const header = Buffer.alloc(payload.length < 126 ? 2 : 10);
  header[0] = binary ? 0x82 : 0x81;
  header[1] = payload.length < 126 ? payload.length : 127;
  if (header.length > 2) header.writeUInt32BE(payload.length, 6);
  return Buffer.concat([header, payload]);
}

/**
 * The server of every workload that is about frames. `ticks N` and `blobs N` make it write frames that it built
 * beforehand, so that the client is what limits the rate. After `count N` it takes N messages, and answers their size.
 */
export function serveFrames(port: number): Promise<unknown> {
  const ticks = Array.from({ length: TOPICS }, (_, n) => frame(Buffer.from(JSON.stringify(tick(n))), false));
  const allTicks = Buffer.concat(ticks);
  const blob = frame(Buffer.alloc(MEBIBYTE, 1), true);
  const server = new WebSocketServer({ host: '127.0.0.1', port });
  server.on('connection', (socket, { socket: tcp }) => {
    const repeat = async (chunk: Buffer, times: number): Promise<void> => {
      for (let n = 0; n < times; n++) if (!tcp.write(chunk)) await once(tcp, 'drain');
    };
    let [left, bytes] = [0, 0];
    socket.on('error', () => undefined);
    socket.on('message', async (data: Buffer) => {
      if (left) {
        bytes += data.length;
        if (--left === 0) socket.send(String(bytes));
        return;
      }
      const [command, argument] = data.toString().split(' ');
      const count = Number(argument);
      if (command === 'count') [left, bytes] = [count, 0];
      if (command === 'blobs') await repeat(blob, count);
      if (command === 'ticks') {
        await repeat(allTicks, Math.floor(count / TOPICS));
        tcp.write(Buffer.concat(ticks.slice(0, count % TOPICS)));
      }
    });
  });
  return once(server, 'listening');
}
