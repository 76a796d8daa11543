import { createPeer } from 'rx-socket-connector';
import { createMockPair } from 'rx-socket-connector/mock';
import { liveBytes } from '../../../../test/support/heap.js';
import { range } from '../../../../test/support/waiting.js';

test('a peer that has no work is collected, even if it is never disposed', async () => {
  const { client, accepted$ } = createMockPair();
  accepted$.subscribe((link) => createPeer(link).perform('one', () => 1));
  await createPeer(client).call('one');
  const peers = await Promise.all(
    range(10).map(async () => {
      const options = { prepare: (message: any) => message };
      await createPeer(client, options).enqueue('one');
      await createPeer(client, options).call('one');
      return new WeakRef(options.prepare);
    }),
  );
  await liveBytes();
  expect(peers.filter((peer) => peer.deref())).toEqual([]);
  await client.disposeAsync();
});
