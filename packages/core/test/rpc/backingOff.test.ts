import { RpcError } from 'rx-socket-connector';
import { concat, NEVER, of, throwError } from 'rxjs';
import { pass } from '../../../../test/support/fakeTime.js';
import { withMocks } from '../../../../test/support/pair.js';
import { record, track } from '../../../../test/support/waiting.js';

const { pair } = withMocks();
const later = (retryAfterMs: number) => new RpcError(401, 'Token expired', undefined, { retryAfterMs });
const gaps = (times: number[]) => times.slice(1).map((time, index) => time - times[index]);
afterEach(() => jest.restoreAllMocks());

describe.each(['an enqueued call', 'a resumed stream'])('%s that keeps getting "try again"', (kind) => {
  function refused(retryAfterMs: number) {
    const times: number[] = [];
    const refuse = () => {
      times.push(Date.now());
      throw later(retryAfterMs);
    };
    const { peer } = pair((server) => (server.perform('save', refuse), server.performStream('feed', refuse)));
    const errors = record(peer.error$);
    if (kind === 'an enqueued call') track(peer.enqueue('save'));
    else record(peer.stream('feed', [], { resume: true }));
    return { times, errors };
  }

  test.each([
    [0, [5, 10, 20, 40, 80, 160, 320, 640, 1280, 2500, 2500]],
    [1, [10, 20, 40, 80, 160, 320, 640, 1280, 2560, 5000, 5000]],
  ])('waits 50 to 100%% of a step that doubles up to 5 s (random number %d)', async (random, expected) => {
    jest.spyOn(Math, 'random').mockReturnValue(random);
    const { times } = refused(0);
    await pass(16_000);
    expect(gaps(times).slice(0, 11)).toEqual(expected);
  });

  test("never waits less than the server's delay", async () => {
    const { times } = refused(1000);
    await pass(3000);
    expect(gaps(times)).toEqual([1000, 1000, 1000]);
  });

  test('is reported once, at the third refusal', async () => {
    const { errors } = refused(1000);
    await pass(1999);
    expect(errors.values).toEqual([]);
    await pass(1);
    expect(errors.values).toMatchObject([{ code: 401, message: 'Token expired' }]);
    await pass(60_000);
    expect(errors.values).toHaveLength(1);
  });
});

test('a stream that makes progress between refusals is not reported', async () => {
  const { peer } = pair((server) =>
    server.performStream('feed', () => concat(of(1), throwError(later.bind(null, 100)))),
  );
  const errors = record(peer.error$);
  const items = record(peer.stream('feed', [], { resume: true }));
  await pass(1000);
  expect([items.values.length, errors.values]).toEqual([11, []]);
});

test('drops do not count as refusals', async () => {
  const { peer, client } = pair((server) => server.performStream('feed', () => NEVER));
  const errors = record(peer.error$);
  record(peer.stream('feed', [], { resume: true }));
  for (let drops = 0; drops < 4; drops++) {
    await pass(100);
    client.simulateConnectionFailure();
  }
  expect(errors.values).toEqual([]);
});

test('a whole queue that keeps getting "try again" is reported once', async () => {
  const { peer } = pair((server) => server.perform('save', () => Promise.reject(later(100))));
  const errors = record(peer.error$);
  for (let n = 0; n < 20; n++) track(peer.enqueue('save'));
  await pass(20_000);
  expect(errors.values).toHaveLength(1);
});
