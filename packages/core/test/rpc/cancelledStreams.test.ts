import { Readable } from 'node:stream';
import { after, pass } from '../../../../test/support/fakeTime.js';
import { createPeer, never, withMocks } from '../../../../test/support/pair.js';
import { failureOf, record } from '../../../../test/support/waiting.js';

const { pair } = withMocks();

function serve(handler: () => any) {
  const errors: string[] = [];
  const { peer } = pair(
    (server) => {
      server.performStream('feed', handler);
      server.perform('ping', () => 'pong');
      server.error$.subscribe(({ message }) => errors.push(message));
    },
    { server: { maxInFlight: 2 } },
  );
  const openAndCancel = async () => {
    const stream = record(peer.stream('feed'));
    await pass();
    stream.stop();
    await pass();
  };
  return { peer, errors, openAndCancel };
}

test('sources that do not stop free their slots, up to ten times maxInFlight, and are reported', async () => {
  const { peer, errors, openAndCancel } = serve(async function* () {
    yield await never();
  });
  for (let n = 0; n < 21; n++) await openAndCancel();
  expect(await peer.call('ping')).toBe('pong');
  await openAndCancel();
  expect(await failureOf(peer.call('ping'))).toMatchObject({ code: -32002 });
  await pass(1000);
  expect(errors).toEqual(Array(22).fill('The source of "feed" has not stopped: use context.signal'));
});

test('a Node stream that the handler returns after the cancel is destroyed, and nothing is reported', async () => {
  const file = new Readable({ read() {} });
  const { errors, openAndCancel } = serve(() => after(10, file));
  await openAndCancel();
  await pass(2000);
  expect([file.destroyed, errors]).toEqual([true, []]);
});
