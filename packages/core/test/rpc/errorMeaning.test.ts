import { RpcError } from 'rx-socket-connector';
import { pass } from '../../../../test/support/fakeTime.js';
import { createPeer, withMocks } from '../../../../test/support/pair.js';
import { failureOf, record, track } from '../../../../test/support/waiting.js';

const { pair, scripted } = withMocks();
const mapError = () => new RpcError(500, 'Something went wrong');

describe('a subclass of RpcError with its own name', () => {
  class Unavailable extends RpcError {
    constructor() {
      super(503, 'Failing over', { region: 'eu' }, { retryAfterMs: 50 });
      Object.assign(this, { name: 'Unavailable' });
    }
  }

  test('reaches the caller with its code, data and delay, and is not reported', async () => {
    const { peer, servers } = pair((server) => server.perform('save', () => Promise.reject(new Unavailable())), {
      server: { mapError },
    });
    peer.observe().subscribe();
    await pass();
    const reported = record(servers[0].error$);
    expect(await failureOf(peer.call('save'))).toMatchObject({ code: 503, data: { region: 'eu' }, retryAfterMs: 50 });
    expect(reported.values).toEqual([]);
  });

  test('may be what mapError returns', async () => {
    const { peer } = pair((server) => server.perform('save', () => Promise.reject(new Error('secret'))), {
      server: { mapError: () => new Unavailable() },
    });
    expect(await failureOf(peer.call('save'))).toMatchObject({ code: 503 });
  });

  test('defers a login', async () => {
    const { peer } = pair(() => undefined, { server: { authenticate: () => Promise.reject(new Unavailable()) } });
    expect(await failureOf(peer.auth('token'))).toMatchObject({ code: -32002, retryAfterMs: 50 });
  });

  test("can answer a mock's expected call", async () => {
    const { mock } = scripted();
    const call = track(createPeer(mock).call('save'));
    await pass();
    (await mock.expectCall('save')).fail(new Unavailable());
    await pass();
    expect(call.error).toMatchObject({ code: 503, retryAfterMs: 50 });
  });
});

describe('a broken schema', () => {
  const standard = (validate: (value: unknown) => any) => ({ '~standard': { validate } });
  const fail = () => {
    throw new Error('cannot open /srv/users.db');
  };

  async function callWith(schema: any) {
    let reported!: ReturnType<typeof record<Error>>;
    const { peer } = pair(
      (server) => {
        reported = record(server.error$);
        server.perform('save', () => 'saved', { schema });
        server.performStream('feed', async function* () {}, { schema });
      },
      { server: { mapError } },
    );
    const errors = [await failureOf(peer.call('save', [])), await failureOf(peer.stream('feed', []).forEach(() => 0))];
    return { codes: errors.map(({ code }) => code), reported: reported.values.map(({ message }) => message) };
  }

  test.each([
    ['a Standard Schema that throws', standard(fail), 'cannot open /srv/users.db'],
    ['an async Standard Schema', standard(async (value) => ({ value })), 'schema must be synchronous, not async'],
    ['an async type guard', async () => true, 'schema must be synchronous, not async'],
  ])("%s is the server's fault, so it is reported and hidden from the caller", async (_name, schema, message) => {
    expect(await callWith(schema)).toEqual({ codes: [500, 500], reported: [message, message] });
  });

  test('a type guard that throws means that the params are invalid', async () => {
    expect(await callWith(fail)).toEqual({ codes: [-32602, -32602], reported: [] });
  });
});
