import { NodeWebSocketConnector } from 'rx-socket-connector/node';
import { Relay } from './support/Relay.js';
import { startWsServer } from './support/servers.js';
import { range, record, until } from './support/waiting.js';

test('an upload that takes several times the heartbeat timeout arrives whole', async () => {
  const host = await startWsServer();
  let arrived = 0;
  host.server.on('connection', (ws) => ws.on('message', () => arrived++));
  const relay = new Relay(host.port);
  // The relay reads 64 KiB at a time, so this is about 1 MB a second.
  relay.weather.delayMs = 60;
  await using connector = new NodeWebSocketConnector(await relay.start(), {
    heartbeatIntervalMs: 200,
    heartbeatTimeoutMs: 1500,
  });
  const errors = record(connector.error$);
  const connection = await connector.connect();
  for (const frame of range(100).map(() => new Uint8Array(65_536))) void connection.send(frame);
  await until(() => arrived === 100 || errors.values.length, 25_000);
  expect(errors.values).toEqual([]);
  await connector.disposeAsync();
  await Promise.all([relay.stop(), host.stop()]);
});
