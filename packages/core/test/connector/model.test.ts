import fc from 'fast-check';
import { config } from 'rxjs';
import { type Action, World } from './World.js';

/** `MODEL_RUNS=100000 npm test -- model` searches for longer. */
const numRuns = Number(process.env.MODEL_RUNS ?? 2000);

const weighted = (weights: Partial<Record<Action['kind'], number>>) =>
  fc.record({
    kind: fc.oneof(...Object.entries(weights).map(([kind, weight]) => ({ arbitrary: fc.constant(kind), weight }))),
    pick: fc.nat(11),
  }) as fc.Arbitrary<Action>;

const calls = {
  connect: 6,
  subscribe: 3,
  abort: 3,
  release: 5,
  send: 6,
  lazySend: 4,
  disconnect: 2,
  reconnect: 2,
  reset: 1,
  wake: 1,
};
const events = { open: 12, frame: 4, ping: 2, error: 1, close: 5, backUp: 3, drain: 3, stale: 4, finishHandshake: 6 };
const action = fc.oneof(
  { arbitrary: weighted({ ...calls, ...events }), weight: 60 },
  { arbitrary: weighted({ dispose: 1 }), weight: 1 },
);
const trigger = fc.constantFrom(
  'state',
  'status',
  'error',
  'message',
  'policy',
  'write',
  'provider',
  'onFrame',
  'answerPing',
);

const step = fc.oneof(
  { weight: 8, arbitrary: fc.record({ now: action }) },
  { weight: 3, arbitrary: fc.record({ inside: trigger, then: action }) },
  { weight: 3, arbitrary: fc.record({ waitMs: fc.constantFrom(0, 0, 0, 10, 100, 1000, 5000) }) },
);
const options = fc.record({
  retries: fc.constantFrom(0, 2, Infinity),
  idleTimeoutMs: fc.constantFrom(0, 100, Infinity),
  sendBufferBytes: fc.constantFrom(0, 6, 1000),
  heartbeatIntervalMs: fc.constantFrom(500, Infinity),
  keepAliveMs: fc.constantFrom(undefined, 300),
  sendRate: fc.constantFrom(undefined, undefined, { messages: 2, perMs: 100 }),
  handshake: fc.boolean(),
  slowProvider: fc.boolean(),
});

test(
  `${numRuns} random sequences of calls, events and time keep every invariant`,
  async () => {
    jest.useFakeTimers();
    const escaped: unknown[] = [];
    config.onUnhandledError = (error) => escaped.push(error);
    const property = fc.asyncProperty(
      options,
      fc.array(step, { maxLength: 60, size: 'max' }),
      async (options, steps) => {
        jest.clearAllTimers();
        const world = new World(options);
        for (const step of steps) {
          if ('now' in step) world.perform(step.now);
          else if ('inside' in step) world.arm(step.inside, step.then);
          else await world.wait(step.waitMs);
          world.checkAlways();
        }
        await world.finish();
        expect(escaped.splice(0)).toEqual([]);
      },
    );
    await fc.assert(property, { seed: Number(process.env.MODEL_SEED ?? 6455), numRuns });
  },
  numRuns * 60,
);
