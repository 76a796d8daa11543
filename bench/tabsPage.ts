// The page of `npm run bench:tabs`.
import { backoff, createOutbox, createPeer, type WebSocketConnector } from 'rx-socket-connector';
import { BrowserWebSocketConnector, indexedDbStore, shareAcrossTabs } from 'rx-socket-connector/browser';
import { filter, firstValueFrom, lastValueFrom, take } from 'rxjs';
import { tick } from './Workload.js';

let connector: WebSocketConnector;
/** When it last became connected, on the scale of `Date.now()`. */
export let connectedAt = 0;

export async function start(shared: boolean): Promise<void> {
  const create = (): WebSocketConnector => new BrowserWebSocketConnector('/', { reconnectAfterMs: backoff() });
  connector = shared ? shareAcrossTabs('bench', create) : create();
  connector.state$.subscribe((state) => state === 'connected' && (connectedAt = Date.now()));
  await connector.connect();
}

/** Gives microseconds for each of `count`. */
async function timed(count: number, work: () => Promise<unknown>): Promise<number> {
  const began = performance.now();
  await work();
  return ((performance.now() - began) * 1000) / count;
}

export function receive(count: number): Promise<number> {
  return timed(count, () =>
    Promise.all([lastValueFrom(connector.message$.pipe(take(count))), createPeer(connector).notify('flood', [count])]),
  );
}

export function call(count: number): Promise<number> {
  const peer = createPeer(connector);
  return timed(count, async () => {
    for (let n = 0; n < count; n++) await peer.call('echo', tick(n));
  });
}

/** Gives microseconds to store an entry, bytes of heap that it takes, and microseconds to send it. */
export async function fillAndSend(count: number, heap: () => number): Promise<number[]> {
  await connector.disconnect();
  const outbox = createOutbox(connector, { store: indexedDbStore(`bench ${Math.random()}`) });
  outbox.items$.subscribe();
  const before = heap();
  const storing = await timed(count, () =>
    Promise.all(Array.from({ length: count }, (_, n) => outbox.enqueue('echo', tick(n)).stored)),
  );
  const bytes = (heap() - before) / count;
  const sent = firstValueFrom(outbox.items$.pipe(filter(({ length }) => !length)));
  const sending = await timed(count, () => Promise.all([connector.reconnect(), sent]));
  outbox.dispose();
  return [storing, bytes, sending];
}
