import { once } from 'node:events';
import { setImmediate as nextTurn } from 'node:timers/promises';
import WebSocket from 'ws';
import type { Frame, FrameClient, OpenFrames } from '../libraries.js';
import { type Contender, type Run, Tally, tick, TOPICS, verify, type Workload } from '../Workload.js';
import { MEBIBYTE, serveFrames } from './frameServer.js';

const ours: OpenFrames = async (url, onFrame) => {
  const { NodeWebSocketConnector } = await import('rx-socket-connector/node');
  const connection = await new NodeWebSocketConnector(url).connect();
  connection.subscribe(onFrame);
  return { send: (frame) => connection.send(frame), sendAndWait: (frame) => connection.send(frame) };
};

const ws: OpenFrames = async (url, onFrame) => {
  const socket = new WebSocket(url);
  socket.on('message', (data: Buffer, isBinary) => onFrame(isBinary ? data : data.toString()));
  await once(socket, 'open');
  return {
    send: (frame) => socket.send(frame),
    sendAndWait: (frame) => new Promise((done) => socket.send(frame, done)),
  };
};

const rxjs: OpenFrames = async (url, onFrame) => {
  const { webSocket } = await import('rxjs/webSocket');
  Object.assign(globalThis, { WebSocket });
  // Its default is to parse JSON, which the others are not asked to do.
  const subject = webSocket<Frame>({ url, deserializer: ({ data }) => data, serializer: String });
  subject.subscribe(onFrame);
  return { send: (frame) => subject.next(frame) };
};

const partysocket: OpenFrames = async (url, onFrame) => (await import('../peers/partysocket.js')).open(url, onFrame);

function contenders(
  clients: Record<string, OpenFrames>,
  connect: (open: OpenFrames, url: string) => Promise<Run>,
): Workload['contenders'] {
  const contender = (open: OpenFrames) => (): Contender => ({
    serve: serveFrames,
    connect: (url) => connect(open, url),
  });
  return Object.fromEntries(Object.entries(clients).map(([name, open]) => [name, contender(open)]));
}

const tickLengths = Array.from({ length: TOPICS }, (_, n) => JSON.stringify(tick(n)).length);

export function lengthOfTicks(count: number): number {
  return tickLengths.reduce((sum, length, n) => sum + length * Math.ceil((count - n) / TOPICS), 0);
}

function receiving(command: string, lengthOf: (count: number) => number) {
  return async (open: OpenFrames, url: string): Promise<Run> => {
    const tally = new Tally();
    const client = await open(url, (frame) => tally.add(frame.length));
    return async (count) => {
      client.send(`${command} ${count}`);
      verify(await tally.expect(count), lengthOf(count));
    };
  };
}

function sending(frame: Frame, sendAll: (client: FrameClient, frame: Frame, count: number) => Promise<void>) {
  return async (open: OpenFrames, url: string): Promise<Run> => {
    const tally = new Tally();
    const client = await open(url, (answer) => tally.add(Number(answer)));
    return async (count) => {
      const arrived = tally.expect(1);
      client.send(`count ${count}`);
      await sendAll(client, frame, count);
      verify(await arrived, count * frame.length);
    };
  };
}

export const receive: Workload = {
  title: 'receive, one subscriber',
  contenders: contenders({ ours, ws, 'RxJS webSocket()': rxjs, partysocket }, receiving('ticks', lengthOfTicks)),
};

export const send: Workload = {
  title: 'send, in bursts of 100',
  contenders: contenders(
    { ours, ws },
    sending(JSON.stringify(tick(999)), async (client, frame, count) => {
      for (let sent = 1; sent <= count; sent++) {
        client.send(frame);
        if (sent % 100 === 0) await nextTurn();
      }
    }),
  ),
};

const ballast: number[][] = [];

/**
 * Large buffers set off full collections only in a heap of over 8 MB, as any real program's is. A bare client's is
 * just under that, so every contender is put above it.
 */
function receivingBlobs(open: OpenFrames, url: string): Promise<Run> {
  ballast.push(Array.from({ length: 2 ** 21 }, (_, n) => n));
  return receiving('blobs', (count) => count * MEBIBYTE)(open, url);
}

export const receiveBinary: Workload = {
  title: 'receive 1 MiB binary',
  contenders: contenders({ ours, ws }, receivingBlobs),
};

export const sendBinary: Workload = {
  title: 'send 1 MiB binary',
  contenders: contenders(
    { ours, ws },
    sending(new Uint8Array(MEBIBYTE).fill(1), async (client, frame, count) => {
      for (let sent = 0; sent < count; sent++) await client.sendAndWait?.(frame);
    }),
  ),
};
