import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { acceptWebSocket, NodeWebSocketConnector } from 'rx-socket-connector/node';
import { firstValueFrom } from 'rxjs';
import WebSocket from 'ws';
import ws7 from 'ws7';
import { startWsServer } from '../../../test/support/servers.js';
import { record, until } from '../../../test/support/waiting.js';

const offences: [string, number, (ws: any) => void][] = [
  ['too big', 1009, (ws) => ws.send(randomBytes(200))],
  ['far too big', 1009, (ws) => ws.send(randomBytes(2 ** 22))],
  ['too big once inflated', 1009, (ws) => ws.send('x'.repeat(5000))],
  ['not UTF-8', 1007, (ws) => ws.send(Buffer.from([0xff]), { binary: false })],
  ['of a reserved kind', 1002, (ws) => ws._socket.write(Buffer.from([0x83, 0]))],
];

describe.each([false, true])(
  'with compression %p, both ends learn the code for a message that is',
  (perMessageDeflate) => {
    describe.each(['the client', "the server's maxPayload", "the server's maxMessageBytes"])(
      'refused by %s',
      (judge) => {
        test.each(offences)('%s', async (_what, code, offend) => {
          const host = await startWsServer({
            perMessageDeflate,
            ...(judge.endsWith('maxPayload') && { maxPayload: 100 }),
          });
          const connection = once(host.server, 'connection');
          let ours, theirs;
          if (judge === 'the client') {
            ours = new NodeWebSocketConnector(host.url, { maxMessageBytes: 100 });
            [[theirs]] = await Promise.all([connection, ours.connect()]);
          } else {
            theirs = new WebSocket(host.url);
            const [[socket, request]] = await Promise.all([connection, once(theirs, 'open')]);
            ours = acceptWebSocket(socket, request, { maxMessageBytes: 100 });
          }
          const ends = Promise.all([firstValueFrom(ours.error$), once(theirs, 'close')]);
          offend(theirs);
          expect(await ends).toMatchObject([{ closeCode: code }, [code, {}]]);
          await Promise.all([ours.disposeAsync(), host.stop()]);
        });
      },
    );
  },
);

test('a socket of ws 7 carries text, bytes and a close as they were sent', async () => {
  const server = new ws7.Server({ host: '127.0.0.1', port: 0 });
  await once(server, 'listening');
  const client = new WebSocket(`ws://127.0.0.1:${server.address().port}`);
  const [[socket, request]] = await Promise.all([once(server, 'connection'), once(client, 'open')]);
  const end = acceptWebSocket(socket, request);
  const [seen, errors] = [record(end.message$), record(end.error$)];
  const frames = [new Uint8Array([0, 1]), 'has \uFFFD', new Uint8Array([0xff, 0xd8]), ''];
  for (const frame of frames) client.send(frame);
  void end.send(new Uint8Array([7]));
  expect([...(await once(client, 'message'))[0]]).toEqual([7]);
  client.close(4000, 'bye');
  await until(() => seen.completed);
  expect([seen.values, errors.values]).toMatchObject([frames, [{ closeCode: 4000, closeReason: 'bye' }]]);
  server.close();
});
