import fc from 'fast-check';
import { NodeWebSocketConnector } from 'rx-socket-connector/node';
import { filter, firstValueFrom, skip } from 'rxjs';
import { liveBytes } from './support/heap.js';
import { Relay } from './support/Relay.js';
import { startWsServer } from './support/servers.js';
import { range, until } from './support/waiting.js';

const storm = fc.record({
  fault: fc.constantFrom(
    'cut',
    'cut',
    'cut',
    'reset',
    'reset',
    'reset',
    'cutMidFrame',
    'cutMidFrame',
    'cutTwice',
    'freeze',
  ),
  delayMs: fc.constantFrom(0, 0, 0, 2),
  pieceBytes: fc.constantFrom(Infinity, 64, 7),
});

test('after 1,000 drops, 100 connections still receive on one socket, and the heap and handles are flat', async () => {
  const { server, port, stop } = await startWsServer();
  server.on('connection', (socket) => socket.on('error', () => 0).on('message', (data) => socket.send(String(data))));
  const relay = new Relay(port);
  const options = { reconnectAfterMs: () => 0, heartbeatIntervalMs: 40, heartbeatTimeoutMs: 60 };
  const connector = new NodeWebSocketConnector(await relay.start(), options);
  const connections = await Promise.all(range(100).map(() => connector.connect()));
  const latest = connections.map(() => '');
  let garbled = 0;
  connections.forEach((connection, index) =>
    connection.subscribe((frame) => (/^(round \d+|x{300})$/.test((latest[index] = String(frame))) ? 0 : garbled++)),
  );

  /** Repeats itself, since a message that a socket has taken is lost if that socket then dies. */
  const everyoneHears = (text: string) =>
    until(() => latest.every((frame) => frame === text) || void connections[0].send(text));
  const measure = async (round: number) => {
    relay.weather = { delayMs: 0, pieceBytes: Infinity };
    await everyoneHears(`round ${round}`);
    const bytes = await liveBytes();
    await until(() => server.clients.size === 1 && relay.links.size === 1 && connector.state === 'connected');
    return { bytes, handles: process.getActiveResourcesInfo().filter((kind) => kind.startsWith('TCP')).length };
  };

  try {
    let early;
    for (const [round, { fault, ...weather }] of fc.sample(storm, { seed: 1006, numRuns: 1000 }).entries()) {
      if (round === 200) early = await measure(round);
      relay.weather = weather;
      const back = firstValueFrom(
        connector.state$.pipe(
          skip(1),
          filter((state) => state === 'connected'),
        ),
      );
      if (fault === 'cutMidFrame')
        await connections[round % 100].send('x'.repeat(300)).then(() => new Promise(setImmediate));
      if (fault === 'freeze') relay.freeze();
      else if (fault === 'reset') relay.reset();
      else relay.cut();
      if (fault === 'cutTwice') setTimeout(() => relay.cut(), 2);
      await back;
    }
    const late = await measure(1000);
    expect(garbled).toBe(0);
    expect(connector.activeVirtualConnections).toBe(100);
    expect(late.handles).toBe(early!.handles);
    // Keeping even one socket object a drop would add several megabytes.
    expect(late.bytes - early!.bytes).toBeLessThan(1_500_000);
  } finally {
    await connector.disposeAsync();
    await Promise.all([relay.stop(), stop()]);
  }
}, 180_000);
