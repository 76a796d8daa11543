import { ref } from '@vue/reactivity';
import { AbortController as BareController } from 'abort-controller';
import { createChannel, createOperation, deduplicate, multiplex, TypedPayloadFactory } from 'rx-socket-connector';
import { MockWebSocketConnector } from 'rx-socket-connector/mock';
import { of } from 'rxjs';
import { pass } from '../../../test/support/fakeTime.js';
import { createPeer, untilAborted, withMocks } from '../../../test/support/pair.js';
import { failureOf, record, track } from '../../../test/support/waiting.js';

const { own, pair } = withMocks();

test("every object works from inside Vue's ref()", async () => {
  const kept = <T>(thing: T) => ref({ thing }).value.thing as T;
  const { client } = pair((server) => {
    kept(server.perform('x', (_: unknown, context) => kept(context).signal.aborted));
    server.performStream('s', () => of(1));
  });
  const connection = kept(await kept(client).connect());
  const channel = kept(createChannel(connection));
  const peer = kept(createPeer(channel));
  const operation = kept(createOperation(() => peer.call('x')));
  const items = record(kept(peer.stream('s')));
  kept(kept(multiplex(channel, { key: () => 'a' })('a')).subscribe()).unsubscribe();
  operation.trigger();
  await channel.send(kept(new TypedPayloadFactory()).define('chat').create('hi'));
  await pass();
  expect([kept(client).state, operation.state.data, items.values]).toEqual(['connected', false, [1]]);
  expect(await kept(peer.stream('s')[Symbol.asyncIterator]()).next()).toEqual({ done: false, value: 1 });
});

describe("with stand-ins for React Native's globals", () => {
  const standIns = {
    URL: class extends URL {
      override get protocol() {
        return super.protocol;
      }
      override get hash() {
        return super.hash;
      }
    },
    crypto: undefined,
    DOMException: undefined,
    AbortController: BareController,
  };
  const real = Object.getOwnPropertyDescriptors(globalThis);
  beforeEach(() => {
    for (const [name, value] of Object.entries(standIns))
      Object.defineProperty(globalThis, name, { value, configurable: true });
  });
  afterEach(() => {
    for (const name of Object.keys(standIns)) Object.defineProperty(globalThis, name, real[name]);
  });

  test('the URL is built without being changed', async () => {
    let dialled;
    const mock = new (class extends MockWebSocketConnector {
      protected override openSocket(target: any, events: any) {
        dialled = target.url;
        return super.openSocket(target, events);
      }
    })('https://host.invalid/feed?a=0&b=%7E#top', { params: { a: 1 } });
    await own(mock).connect();
    expect(dialled).toBe('wss://host.invalid/feed?b=%7E&a=1');
  });

  test('enqueued calls get ids of their own, and a drop is told from a cancel', async () => {
    const signals = new Map<unknown, AbortSignal>();
    const once = deduplicate((_params, { messageId, signal }) =>
      untilAborted(signals.set(messageId, signal) && signal),
    );
    const { client, peer } = pair((server) => server.perform('x', once));
    const controller = new AbortController();
    for (const options of [controller, {}]) track(peer.enqueue('x', [], options));
    await pass();
    controller.abort();
    await pass();
    client.simulateConnectionFailure();
    await pass(100);
    expect([...signals.values()].map(({ reason }) => reason?.name)).toEqual(['AbortError', undefined]);
  });

  test('whatever is aborted rejects with an AbortError', async () => {
    const mock = own(new MockWebSocketConnector(undefined, { autoOpen: false }));
    const [peer, controller] = [createPeer(mock), new AbortController()];
    const work = () =>
      [
        mock.connect(controller),
        mock.send('x', controller),
        peer.call('x', [], controller),
        peer.enqueue('x', [], controller),
      ].map(failureOf);
    const before = work();
    controller.abort();
    expect((await Promise.all([...before, ...work()])).map(({ name }) => name)).toEqual(Array(8).fill('AbortError'));
  });
});
