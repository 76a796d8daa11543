// ESM and CJS each load their own copy of core, and a program may end up with both.
import { createRequire } from 'node:module';
import * as esm from 'rx-socket-connector';
import { createMockPair } from 'rx-socket-connector/mock';
import { firstValueFrom, of } from 'rxjs';

const cjs = createRequire(import.meta.url)('rx-socket-connector');
const { client, accepted$ } = createMockPair();
accepted$.subscribe((end) => {
  esm.createPeer(end).perform('refuse', () => Promise.reject(new cjs.RpcError(7, 'no')));
  cjs.createPeer(end).performStream('items', () => of(esm.withCursor(1, 'item')));
});
const refusal = await cjs
  .createPeer(client)
  .call('refuse')
  .catch(({ code }) => code);
const item = await firstValueFrom(esm.createPeer(client).stream('items'));
console.log(refusal, item, esm.createChannel(client) === cjs.createChannel(client));
await client.disposeAsync();
