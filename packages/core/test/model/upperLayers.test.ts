import fc from 'fast-check';
import { config } from 'rxjs';
import { pass, underFakeTime } from '../../../../test/support/fakeTime.js';
import { type Setup, World } from './World.js';

underFakeTime();
const numRuns = Number(process.env.MODEL_RUNS ?? 400);
const seed = Number(process.env.MODEL_SEED ?? 1);

const weights: Record<keyof World['actions'] | 'wait', number> = {
  wait: 16,
  call: 3,
  notify: 1,
  enqueue: 8,
  stream: 3,
  topic: 3,
  request: 4,
  watch: 4,
  cancel: 4,
  publish: 5,
  refuse: 2,
  spoilLogin: 1,
  drop: 2,
  toggleRetries: 1,
  reconnect: 3,
  disconnect: 1,
  changeUser: 1,
  drain: 1,
  shutDown: 1,
  addPart: 2,
  disposePart: 1,
};
const kinds = Object.entries(weights).flatMap(([kind, weight]) => Array(weight).fill(kind) as (keyof typeof weights)[]);
const step = fc.record({
  kind: fc.constantFrom(...kinds),
  pick: fc.nat(11),
  inEmission: fc.constantFrom(false, false, true),
});
const setup = fc.record<Setup>({
  transport: fc.constantFrom('mock', 'mock', 'ports', 'slow ports'),
  codecMs: fc.constantFrom(undefined, undefined, 0, 2),
  packs: fc.constantFrom(false, false, true),
  maxInFlight: fc.constantFrom(1000, 1000, 2),
  cutAt: fc.constantFrom(undefined, undefined, 9),
});

test(
  'in any order of events everything settles, in order, on its own socket and as its own user, and nothing is left',
  async () => {
    const escaped: unknown[] = [];
    config.onUnhandledError = (error) => escaped.push(error);
    const property = fc.asyncProperty(setup, fc.array(step, { maxLength: 60, size: 'max' }), async (setup, steps) => {
      const world = new World(setup);
      try {
        for (const { kind, pick, inEmission } of steps) {
          // The shortest waits stop between two promise turns.
          if (kind === 'wait' && pick < 3) for (let turn = 0; turn < 3 ** pick; turn++) await undefined;
          else if (kind === 'wait') await pass((pick - 3) ** 2);
          else if (inEmission) world.defer(() => world.actions[kind](pick));
          else world.actions[kind](pick);
        }
        await world.finish();
        expect(escaped.splice(0)).toEqual([]);
      } finally {
        await world.dispose();
        jest.clearAllTimers();
      }
    });
    await fc.assert(property, { seed, numRuns }).finally(() => (config.onUnhandledError = null));
  },
  60_000 + numRuns * 100,
);
