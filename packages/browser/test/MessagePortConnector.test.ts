import { MessageChannel, Worker } from 'node:worker_threads';
import type { LinkOptions } from 'rx-socket-connector';
import { MessagePortConnector } from 'rx-socket-connector/browser';
import { firstValueFrom } from 'rxjs';
import { reaches } from '../../../test/contract/rig.js';
import { failureOf, record, until } from '../../../test/support/waiting.js';

let channel: MessageChannel;
const connectors: MessagePortConnector[] = [];

function ends(...options: LinkOptions[]) {
  channel = new MessageChannel();
  connectors.push(
    new MessagePortConnector(channel.port1, options[0]),
    new MessagePortConnector(channel.port2, options[1]),
  );
  return connectors;
}

afterEach(async () => {
  await Promise.all(connectors.splice(0).map((connector) => connector.disposeAsync()));
  expect([channel.port1, channel.port2].map((port) => port.listenerCount('message'))).toEqual([0, 0]);
  channel.port1.close();
});

test('text and bytes cross in order, and other messages on the port are left alone', async () => {
  const [near, far] = ends();
  const seen = record(far.message$);
  channel.port1.postMessage({ unrelated: true });
  for (const data of ['text', new Uint8Array([9, 1, 2]).subarray(1), '']) void near.send(data);
  await until(() => seen.values.length === 3);
  expect(seen.values).toStrictEqual(['text', new Uint8Array([1, 2]), '']);
});

test('a close is announced with its code and reason', async () => {
  const [near, far] = ends();
  const lost = failureOf(firstValueFrom(far.message$));
  await near.connect();
  await near.disconnect(4000, 'done');
  expect(await lost).toMatchObject({ code: 'CONNECTION_LOST', closeCode: 4000, closeReason: 'done' });
});

test("the far end's connections resume when this end comes back", async () => {
  const [near, far] = ends({ idleTimeoutMs: 0 });
  const seen = record((await far.connect()).message$);
  await near.send('before');
  await reaches(far, 'disconnected');
  await near.send('after');
  await until(() => seen.values.length === 2);
  expect(seen.values).toEqual(['before', 'after']);
});

test('an end stops waiting for one that has been disposed', async () => {
  const [near, far] = ends({ idleTimeoutMs: 0 });
  await Promise.all([far.connect(), near.send('x')]);
  await reaches(far, 'disconnected');
  await near.disposeAsync();
  await until(() => channel.port2.listenerCount('message') === 0);
  expect(far.state).toBe('disconnected');
});

test('each end answers the default heartbeat, which neither message$ sees', async () => {
  let beats = 0;
  const options = { heartbeatIntervalMs: 5, logger: (kind: string) => kind === 'heartbeat' && beats++ };
  const seen = ends(options, options).map((end) => record(end.message$));
  await until(() => beats > 6);
  expect(seen).toMatchObject([
    { values: [], error: undefined },
    { values: [], error: undefined },
  ]);
});

test("a worker's exit is a lost connection", async () => {
  ends();
  const connector = new MessagePortConnector(new Worker('', { eval: true }), { reconnectAttempts: 5 });
  expect(await failureOf(firstValueFrom(connector.message$))).toMatchObject({ code: 'CONNECTION_LOST' });
});
