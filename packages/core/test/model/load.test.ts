// A model of one client and a server with small limits, a slow socket, slow handlers and a codec that sometimes fails.
import fc from 'fast-check';
import { createChannel, createPeer, deduplicate, jsonCodec, RpcError, withCursor } from 'rx-socket-connector';
import { MessagePortConnector } from 'rx-socket-connector/browser';
import { after, pass, underFakeTime } from '../../../../test/support/fakeTime.js';
import { memoryPorts } from '../../../../test/support/memoryPorts.js';
import { range, track } from '../../../../test/support/waiting.js';

underFakeTime();
const numRuns = Number(process.env.MODEL_RUNS ?? 200);
const seed = Number(process.env.MODEL_SEED ?? 1);

const SEND_BUFFER_BYTES = 1000;
const STREAM_LENGTH = 12;

const setup = fc.record({
  maxInFlight: fc.constantFrom(1, 2, 5),
  msPerFrame: fc.constantFrom(undefined, 1, 20),
  codec: fc.constantFrom('json', 'sync', 'async'),
});
const step = fc.record({
  kind: fc.constantFrom(
    ...(['enqueue', 'enqueue', 'enqueue', 'burst', 'callBack', 'call', 'oversized', 'stream'] as const),
    ...(['wait', 'wait', 'wait', 'skipItem', 'drop', 'drain'] as const),
  ),
  pick: fc.nat(9),
});
type Setup = typeof setup extends fc.Arbitrary<infer T> ? T : never;

function createWorld({ maxInFlight, msPerFrame, codec }: Setup) {
  const [clientPort, serverPort] = memoryPorts(1);
  const client = new MessagePortConnector(clientPort, { reconnectAfterMs: () => 10 });
  // The send rate stands in for a client that reads slowly.
  const serverLink = new MessagePortConnector(serverPort, {
    reconnectAfterMs: () => 5,
    sendBufferBytes: SEND_BUFFER_BYTES,
    sendRate: msPerFrame ? { messages: 1, perMs: msPerFrame } : undefined,
  });
  const server = createPeer<any, any>(serverLink, { maxInFlight });
  // A port's socket is ended only once both ends have it open, as a WebSocket is.
  let hasHeardClient = false;
  serverLink.state$.subscribe(() => (hasHeardClient = false));
  serverLink.message$.subscribe(() => (hasHeardClient = true));
  const effects: number[] = [];
  let [skipsToCome, hasSkipped] = [0, false];

  const save = deduplicate(async ({ id, ms, callsBack }: any) => {
    effects.push(id);
    if (callsBack) await server.call('echo', [id]).catch(() => undefined);
    return after(ms, `${id}`.padEnd(600));
  });
  server.perform('save', save);
  server.perform('text', ([length]: any) => after(1, 'x'.repeat(length)));
  server.performStream('count', async function* (_params: unknown, { after: cursor = -1 }: any) {
    for (let n = cursor + 1; n < STREAM_LENGTH; n++) yield withCursor(n, `${n}`.padEnd(600));
  });

  const decode = (frame: any) => {
    if (!skipsToCome || !frame.includes('rpc.next')) return jsonCodec.decode(frame);
    [skipsToCome, hasSkipped] = [0, true];
    throw new Error('Unreadable');
  };
  const codecs = {
    json: jsonCodec,
    sync: { encode: jsonCodec.encode, decode },
    async: { encode: jsonCodec.encode, decode: async (frame: any) => after(1, decode(frame)) },
  };
  const peer = createPeer<any, any>(createChannel(client, { codec: codecs[codec] }), { streamWindow: 4 });
  peer.perform('echo', (params) => params);
  const reported: any[] = [];
  peer.error$.subscribe((error) => reported.push(error));

  const enqueued: ReturnType<typeof track>[] = [];
  const calls: { length: number; outcome: ReturnType<typeof track> }[] = [];
  const streams: { items: number[]; outcome: ReturnType<typeof track> }[] = [];
  const enqueue = (ms: number, callsBack = false) =>
    enqueued.push(track(peer.enqueue('save', { id: enqueued.length, ms, callsBack })));
  const call = (length: number) => calls.push({ length, outcome: track(peer.call('text', [length])) });

  const actions = {
    enqueue: (pick: number) => enqueue(pick * 5),
    burst: (pick: number) => range(10).forEach((n) => enqueue((n * pick) % 7)),
    callBack: (pick: number) => enqueue(pick, true),
    call: () => call(600),
    oversized: () => call(SEND_BUFFER_BYTES),
    stream: (pick: number) => {
      const items: number[] = [];
      const read = async () => {
        for await (const item of peer.stream('count', [], { resume: true }))
          await after(pick, items.push(Number(item)));
      };
      streams.push({ items, outcome: track(read()) });
    },
    wait: (pick: number) => pass(pick ** 2),
    skipItem: () => (skipsToCome = hasSkipped ? 0 : 1),
    drop: () => hasHeardClient && void serverLink.reconnect(),
    drain: (pick: number) => hasHeardClient && void server.drain({ timeoutMs: pick * 10 }),
  };

  async function check() {
    await pass(120_000);
    for (const { items, outcome } of streams) {
      expect(items).toEqual(range(outcome.state === 'resolved' ? STREAM_LENGTH : items.length));
      if (outcome.state !== 'resolved') expect([outcome.error?.code, hasSkipped]).toEqual(['DECODE_FAILED', true]);
    }
    for (const { length, outcome } of calls) {
      const fairErrors = ['CONNECTION_LOST', -32002, ...(length >= SEND_BUFFER_BYTES ? [-32603] : [])];
      if (outcome.state === 'resolved') expect(outcome.value).toHaveLength(length);
      else expect(fairErrors).toContain(outcome.error?.code);
    }
    expect(enqueued.map(({ value, error }) => error ?? Number(value))).toEqual(range(enqueued.length));
    expect(effects).toEqual(range(enqueued.length));
    // An enqueued call is never told to try again, but a stream may be.
    if (!streams.length) expect(reported.filter((error) => error instanceof RpcError)).toEqual([]);
  }

  const dispose = () => ([client, serverLink].forEach((link) => void link.disposeAsync()), pass(20));
  return { actions, check, dispose };
}

test(
  'under load, a stream is whole or fails, each enqueued call takes effect once and in order, and nothing deadlocks',
  async () => {
    const property = fc.asyncProperty(setup, fc.array(step, { maxLength: 40, size: 'max' }), async (setup, steps) => {
      const world = createWorld(setup);
      try {
        for (const { kind, pick } of steps) {
          if (kind === 'wait') await world.actions.wait(pick);
          else world.actions[kind](pick);
        }
        await world.check();
      } finally {
        await world.dispose();
        jest.clearAllTimers();
      }
    });
    await fc.assert(property, { seed, numRuns });
  },
  60_000 + numRuns * 200,
);
