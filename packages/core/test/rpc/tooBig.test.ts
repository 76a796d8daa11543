import { NEVER, of } from 'rxjs';
import { pass } from '../../../../test/support/fakeTime.js';
import { createPeer, withMocks } from '../../../../test/support/pair.js';
import { record, track } from '../../../../test/support/waiting.js';

const { pair, scripted } = withMocks();
const big = 'x'.repeat(2000);
const tooBig = { error: { code: 'MESSAGE_TOO_BIG' } };

test('an answer or item over maxMessageBytes fails its own request, and the others go on', async () => {
  const { peer, servers } = pair(
    (server) => {
      server.perform('text', ([isBig]: any) => (isBig ? big : 'ok'));
      server.performStream('feed', ([isBig]: any) => (isBig ? of(big) : NEVER));
    },
    { connector: { maxMessageBytes: 1000 } },
  );
  const calls = [true, false].map((isBig) => track(peer.enqueue('text', [isBig])));
  const streams = [true, false].map((isBig) => record(peer.stream('feed', [isBig], { resume: true })));
  await pass(1000);
  expect([...calls, ...streams]).toMatchObject([tooBig, { value: 'ok' }, tooBig, { error: undefined }]);
  expect(servers).toHaveLength(2);
});

test('if the server ignores our limit, a request that is alone fails when it happens again', async () => {
  const { mock, ask } = scripted({ maxMessageBytes: 1000, reconnectAfterMs: () => 10 });
  const call = track(createPeer(mock).enqueue('report'));
  await ask(big);
  await pass(10);
  expect(call.state).toBe('pending');
  await ask(big);
  expect(call).toMatchObject(tooBig);
});

test('a resumed stream whose request is too big for the server fails', async () => {
  const { mock } = scripted({ reconnectAfterMs: () => 10 });
  const stream = record(createPeer(mock).stream('feed', [big], { resume: true }));
  await pass();
  mock.simulateDisconnection(1009);
  await pass();
  expect(stream).toMatchObject(tooBig);
});
