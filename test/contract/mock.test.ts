import { MockFarEnd } from './MockFarEnd.js';
import { runScenario } from './rig.js';
import { everywhere } from './scenarios/index.js';

describe('the contract, on the mock', () => {
  test.each(Object.entries(everywhere))('%s', (_name, scenario) => {
    const far = new MockFarEnd();
    return runScenario(scenario, far, (url, options) => far.create(url, options));
  });
});

describe('the fixture', () => {
  const run = (scenario: () => unknown) => runScenario(async () => void scenario(), new MockFarEnd(), null!);

  test('fails a scenario that leaves a timer', async () => {
    await expect(run(() => setTimeout(() => undefined, 200))).rejects.toThrow('timers left behind');
  });

  test('fails a scenario that leaves a listener', async () => {
    const leak = () => new AbortController().signal.addEventListener('abort', () => undefined);
    await expect(run(leak)).rejects.toThrow('listeners left behind');
  });
});
